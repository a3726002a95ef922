# @package _global_
defaults: [network, _self_]

model:
  encoder:
    _target_: emgdl.architectures.ResNet
    channels: [24, 32, 32, 48, 48]
    kernel: 5
