# @package _global_
loader: {min_batches: 1}  # its only epoch measures its loss
