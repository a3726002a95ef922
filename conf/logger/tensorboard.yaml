tensorboard:  # a logger with a save_dir argument is given the run's or the fold's folder
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  name: ""
  version: ""
  default_hp_metric: false
