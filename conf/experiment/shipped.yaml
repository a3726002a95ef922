# @package _global_
# The recipe of checkpoints/model.ckpt, which is this run's five folds as an ensemble.
defaults:
  - override /data: pooled
  - override /features: [multiscale, muap, modulation, templates]
  - override /model: mlp

split: {folds: 5}
preprocess: {window_s: 2, hop_s: 1}
loader: {batch_size: 64, min_batches: 100}
