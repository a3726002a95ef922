# @package _global_
defaults: [network, _self_]

model:
  encoder:
    _target_: emgdl.architectures.FilterBank
    bands: 10
    channels: [32, 32, 32]
