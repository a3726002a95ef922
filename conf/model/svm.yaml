# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.svm.SVC
    kernel: rbf  # linear, poly or rbf
    C: 1
    gamma: scale
    degree: 3
    coef0: 1
    break_ties: true
