# @package _global_
# Any encoder: name it in model.encoder._target_, and add its arguments with +model.encoder.NAME=.
defaults: [/signal_network, _self_]

model:
  _target_: emgdl.models.SignalClassifier
  encoder:
    _target_: ???  # an nn.Module from (batch, time) in mV to (batch, width)
  channel_axis: false  # give the encoder (batch, 1, time)
  head: dense  # two dense layers after the encoder; or own, if its outputs are the logits
  weights: null  # a .pt or .safetensors file with the encoder's state dictionary
  dense_width: null  # of the hidden dense layer, which is the embedding; null is 64
  octaves: false  # concatenate fixed statistics of the octave bands to the encoder's output
  texture: 0  # the share of the logits from logistic regression on the window's texture
  minirocket: 0  # the share from MiniRocket; the network has the rest
  dropout: null  # before the dense layers; null is 0.1
  feature_dropout: null  # before the linear model on any features; null is 0.4
  lr: 0.008
  weight_decay: 0.05
  label_smoothing: 0.1
