# @package _global_
defaults: [sklearn, _self_]

model:
  estimator:
    _target_: sklearn.neural_network.MLPClassifier
    hidden_layer_sizes: [100]
    solver: adam
    alpha: 0.0001
    max_iter: 200
