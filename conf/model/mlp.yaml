# @package _global_
defaults:
  - override /features: multiscale

model:
  _target_: emgdl.models.Mlp
  hidden: [64]
  activation: relu
  optimizer: adamw  # or cg: Polak-Ribière conjugate gradients, which use no lr or weight_decay
  input_dropout: 0
  dropout: 0.2
  lr: 0.004
  weight_decay: 0.05
  label_smoothing: 0.1
