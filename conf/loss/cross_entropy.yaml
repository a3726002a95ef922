_target_: torch.nn.CrossEntropyLoss
label_smoothing: null  # null takes model.label_smoothing
