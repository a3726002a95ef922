# @package _global_
copies: {count: 2, seed: 0}  # features are not augmented; every seed shares these copies
