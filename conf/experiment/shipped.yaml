# @package _global_
# The recipe of checkpoints/model.ckpt, which is this run's five folds as an ensemble.
defaults:
  - override /data: pooled
  - override /denoise: gcd
  - override /features: [multiscale, muap, modulation, templates, portable]
  - override /model: lab_aware

split: {folds: 5}
preprocess: {upright: true, window_s: 2, hop_s: 1}
copies: {count: 2, gain: 0.3, seed: 0}  # one seed, so that all runs share the cached copies
loader: {batch_size: 64, min_batches: 100}
