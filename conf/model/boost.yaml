# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.ensemble.HistGradientBoostingClassifier
    max_iter: 100
    learning_rate: 0.1
    max_depth: 4
    early_stopping: false  # it would hold out windows at random
