seed: 0
data:
  classes: null
  _target_: emgdl.data.Simulated
  subjects_per_class: 4
  sites: 1
  duration_s: 2
  fs: 8000
  seed: 0
test_data: {}
select:
  min_score: 0
  top: null
loader:
  batch_size: 32
  min_batches: 4
  balance: subjects
  random_crop: true
stopping:
  patience: 2
  after: 0.7
init: null
refit: true
vote: mean
perturb:
  snr_db: null
  shuffle_labels: false
  noise_only: false
resume: false
overwrite: false
split:
  by: auto
  folds: 2
  test_fraction: 0.2
  val_fraction: 0.2
  gap_s: 0.25
  train_subjects: null
  seed: 0
preprocess:
  fs: 8000
  highpass_hz: 20
  lowpass_hz: null
  order: 4
  mains_hz: 50
  harmonics: 5
  shift: false
  envelope_hz: null
  window_s: 0.5
  hop_s: null
  decimation: 1
denoise:
  _target_: emgdl.denoise.CopulaDenoiser
  window_ms: 3
  refine_ms:
  - 2
  - 6
  prototypes: 128
  frame_s: 6
  draws: 8
  margin: 1.2
augment:
  _target_: emgdl.data.Augment
  gain: 0.1
  stretch: 0.15
  flip: false
  noise: 0
features:
  amplitude:
    _target_: emgdl.features.Amplitude
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true
  max_epochs: 3
  gradient_clip_val: null
model:
  _target_: emgdl.models.CnnLstm
  sequence: signal
  channels:
  - 4
  - 4
  - 4
  hidden: 4
  dropout: 0.1
  feature_dropout: 0.4
  lr: 0.01
  weight_decay: 0.05
  label_smoothing: 0.1
experiment: {}
