# The model's own: Muon for the networks that read the signal, and AdamW for the others.
lr: null  # the same setting as model.lr; give either
weight_decay: null  # likewise, model.weight_decay
