# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.tree.DecisionTreeClassifier
    ccp_alpha: 0
  search:
    ccp_alpha: [0.0003, 0.001, 0.003, 0.01, 0.03]  # cost-complexity pruning
