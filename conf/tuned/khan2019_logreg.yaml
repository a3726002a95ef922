# @package _global_
model:
  estimator: {C: 1}
