# @package _global_
defaults: [/signal_network, _self_]

model:
  _target_: emgdl.models.CnnLstm
  sequence: signal  # what the Conv1D and LSTM layers read; or features, and then no signal
  version: 3  # 2 and 1 are the networks of earlier releases
  texture: null  # as in network.yaml, whose value null takes; the earlier versions have none
  channels: [24, 32, 48, 48, 48]
  hidden: 32
  dropout: 0.1
  feature_dropout: 0.4  # before the linear model
  lr: 0.008
  weight_decay: 0.05
  label_smoothing: 0.1
