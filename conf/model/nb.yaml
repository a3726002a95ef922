# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.naive_bayes.GaussianNB
