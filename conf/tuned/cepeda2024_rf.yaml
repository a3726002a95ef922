# @package _global_
model:
  estimator: {n_estimators: 500, min_samples_leaf: 1}
