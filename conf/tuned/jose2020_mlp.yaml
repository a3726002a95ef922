# @package _global_
model: {hidden: [25], activation: tanh, optimizer: cg, dropout: 0, label_smoothing: 0}
loader: {batch_size: null}
trainer: {max_epochs: 30}  # 300 iterations
