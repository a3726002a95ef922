# @package _global_
# The folds and the training of the shipped weights. With other models, it is the leaderboard.
defaults:
  - override /data: pooled
  - override /denoise: gcd
  - override /model: ensemble

split: {folds: 5, val_fraction: 0}  # emglab has too few people to set some aside
loader: {min_batches: 500}
trainer: {max_epochs: 2}
refit: false
