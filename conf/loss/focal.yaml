_target_: emgdl.optim.FocalLoss
gamma: 2  # 0 is cross-entropy
label_smoothing: null  # null takes model.label_smoothing
