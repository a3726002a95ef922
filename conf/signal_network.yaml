# @package _global_
# The windows and batches of every network that reads the signal. A model's file of your own takes
# them with `defaults: [/signal_network, _self_]`.
defaults:
  - override /features: none  # with any, a linear model on them runs beside the network
  - override /preprocess: one_second

loader:
  batch_size: 16
  min_batches: 40
