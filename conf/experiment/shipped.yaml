# @package _global_
# The recipe of the shipped weights, which are this run's five folds with seed=21, as an ensemble.
# With other models, it is the leaderboard.
defaults:
  - override /data: pooled
  - override /denoise: gcd
  - override /model: cnn_lstm

split: {folds: 5, val_fraction: 0}  # emglab has too few people to set some aside
loader: {min_batches: 500}
trainer: {max_epochs: 2}
refit: false
