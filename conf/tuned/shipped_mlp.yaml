# @package _global_
model: {hidden: [128], input_dropout: 0.6, dropout: 0.3, lr: 0.003, weight_decay: 1}
