# @package _global_
callbacks:
  early_stopping:
    _target_: lightning.pytorch.callbacks.EarlyStopping
    monitor: val/loss
    patience: 3  # epochs without a better value; raise trainer.max_epochs to give it room
    mode: min

stopping:
  after: 0  # so that any epoch can count as the best
