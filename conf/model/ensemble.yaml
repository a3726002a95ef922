# @package _global_
# A network beside two fixed transforms. Name any other in model.encoder._target_.
defaults: [network, _self_]

model:
  encoder:
    _target_: emgdl.architectures.CnnLstmEncoder
  dropout: 0.4
  texture: 0.4
  minirocket: 0.3
