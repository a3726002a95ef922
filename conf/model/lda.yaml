# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.discriminant_analysis.LinearDiscriminantAnalysis
    solver: lsqr
    shrinkage: auto
