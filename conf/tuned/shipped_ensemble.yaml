# @package _global_
copies: {count: 1, seed: 0}  # its noise goes through the denoiser, which augmentation cannot
loss: {weight: {myopathy: 2.5}}  # with equal weights, the network misses most unseen myopathies
model: {octaves: true}
