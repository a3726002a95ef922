# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.ensemble.RandomForestClassifier
    n_estimators: 200
    min_samples_leaf: 2
    max_features: sqrt
