# @package _global_
# Any encoder: name it in model.encoder._target_, and add its arguments with +model.encoder.NAME=.
defaults: [/signal_network, _self_]

model:
  _target_: emgdl.models.SignalClassifier
  encoder:
    _target_: ???  # an nn.Module from (batch, time) in mV to (batch, width)
  dense_width: 64  # of the hidden dense layer, which is the embedding
  octaves: false  # concatenate fixed statistics of the octave bands to the encoder's output
  texture: 0  # the share of the logits from logistic regression on the window's texture
  minirocket: 0  # the share from MiniRocket; the network has the rest
  dropout: 0.1
  feature_dropout: null  # before the linear model on any features; null is 0.4
  lr: 0.008
  weight_decay: 0.05
  label_smoothing: 0.1
