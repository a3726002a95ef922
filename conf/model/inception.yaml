# @package _global_
defaults: [network, _self_]

model:
  encoder:
    _target_: emgdl.architectures.InceptionTime
    filters: 8
    blocks: 2
