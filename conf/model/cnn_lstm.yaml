# @package _global_
defaults:
  # features=none leaves the network alone.
  - override /features: [multiscale, templates, record_modulation, portable]

model:
  _target_: emgdl.models.CnnLstm
  sequence: signal  # what the Conv1D and LSTM layers read; or features, and then no signal
  channels: [16, 32, 48]
  hidden: 32
  dropout: 0.1
  feature_dropout: 0.4  # before the linear model that runs beside the network
  lr: 0.01
  weight_decay: 0.05
  label_smoothing: 0.1
