# @package _global_
model:
  estimator: {n_estimators: 80, min_samples_leaf: 1}
