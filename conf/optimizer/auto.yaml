# The model's own: Muon for the networks that read the signal, and AdamW for the others.
lr: null  # null takes model.lr
weight_decay: null  # null takes model.weight_decay
