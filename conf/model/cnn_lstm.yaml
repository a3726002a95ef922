# @package _global_
defaults: [/signal_network, _self_]

model:
  _target_: emgdl.models.CnnLstm
  sequence: signal  # what the Conv1D and LSTM layers read; or features, and then no signal
  channels: [24, 32, 48, 48, 48]
  hidden: 32
  octaves: false  # concatenate fixed statistics of the octave bands to the encoder's output
  texture: 0  # the share of the logits from logistic regression on the window's texture
  minirocket: 0  # the share from MiniRocket; the network has the rest
  dropout: 0.4
  feature_dropout: null  # before the linear model on any features; null is 0.4
  lr: 0.008
  weight_decay: 0.05
  label_smoothing: 0.1
