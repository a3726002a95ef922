# @package _global_
defaults:
  - override /features: [multiscale, muap, modulation, templates, portable]

model:  # these are the settings of its MLP, as in mlp.yaml
  _target_: emgdl.models.LabAware
  hidden: [128]
  activation: relu
  optimizer: adamw
  input_dropout: 0.6
  dropout: 0.3
  lr: 0.003
  weight_decay: 1
  label_smoothing: 0.1
