# @package _global_
model:
  estimator: {kernel: poly, degree: 5}
