# @package _global_
# Train the network of denoise=gcd_net. The recordings are its clean targets, and need no labels.
defaults:
  - override /model: null
  - override /denoise: gcd_net

task: {name: denoise}

model:
  _target_: emgdl.models.DenoisingModule
  network:  # its forward(noisy, estimate) or forward(noisy) keeps the shape (batch, time)
    _target_: emgdl.architectures.GcdNet
  crops: 8  # each step trains on this many pieces of the epoch's recent windows
  crop_samples: 6144
  lr: 0.005
  weight_decay: 0.01

noise:  # what is added in training
  snr_db: [-4, 15]  # the range for most windows
  faint_share: 0.15  # of windows with fainter noise, from which it learns to leave a signal alone
  faint_snr_db: [15, 45]
  alone_share: 0.02  # of windows that are nothing but noise
  lines_share: 0.1  # of windows that also get steady tones
  drift_share: 0.3  # of windows whose clean signal gets a drift below 20 Hz, which is to be kept
  rest: null  # a recording of relaxed muscle or a folder of them, read with data.fs and data.unit
  rest_share: 0.4  # of windows that get that noise

preprocess: {window_s: 3, hop_s: 1}  # gcd needs a few seconds of recurring potentials
split: {by: subject}
loader: {batch_size: 2, min_batches: 200}
trainer: {gradient_clip_val: 1}
refit: false
