# @package _global_
defaults: [network, _self_]

model:
  encoder:
    _target_: emgdl.architectures.Transformer
    width: 48
    depth: 2
    heads: 4
