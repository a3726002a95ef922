# @package _global_
model:
  estimator: {solver: lbfgs, max_iter: 1000}
  search: {hidden_layer_sizes: [[1], [3], [5]], alpha: [0, 0.0001, 0.1]}
