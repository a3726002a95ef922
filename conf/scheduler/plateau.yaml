_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
monitor: val/loss  # a fit without a validation part, such as the refit, watches train/loss
mode: min
factor: 0.3
patience: 1  # epochs
