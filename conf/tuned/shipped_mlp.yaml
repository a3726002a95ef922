# @package _global_
copies: {count: 2, seed: 0}  # features are not augmented; every seed shares these copies
model: {hidden: [128], input_dropout: 0.6, dropout: 0.3, lr: 0.003, weight_decay: 1}
