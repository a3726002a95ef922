# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.linear_model.LogisticRegression
    C: 0.03
    max_iter: 1000
