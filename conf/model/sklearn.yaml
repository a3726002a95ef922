# @package _global_
# Any scikit-learn classifier: name it in model.estimator._target_, and add its arguments beside it.
defaults:
  - override /features: multiscale

model:
  _target_: emgdl.models.Classical
  estimator:
    _target_: sklearn.ensemble.ExtraTreesClassifier
  ensemble: null  # bagging, or subspace: each member sees half of the features
  members: 10
  search: null  # lists of values to try, by argument, e.g. {C: [0.1, 1, 10]}
  search_folds: 5  # inner folds, which keep the run's subjects, records or blocks whole

trainer:
  max_epochs: 1
loader:
  batch_size: null
