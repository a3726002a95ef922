# @package _global_
# Logistic regression on the texture of the band envelopes.
defaults:
  - logreg
  - override /features: texture
  - override /preprocess: one_second
  - _self_
