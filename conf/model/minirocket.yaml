# @package _global_
defaults: [/signal_network, _self_]

model:
  _target_: emgdl.models.MiniRocket

trainer:
  max_epochs: 1
