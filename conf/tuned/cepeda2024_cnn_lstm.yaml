# @package _global_
model: {sequence: features, lr: 0.003, weight_decay: 0, label_smoothing: 0}
trainer: {max_epochs: 100}
refit: false
