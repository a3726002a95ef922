# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.neighbors.KNeighborsClassifier
    n_neighbors: 5
    algorithm: brute
