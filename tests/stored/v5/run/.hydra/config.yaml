seed: 0
data:
  classes: null
  _target_: emgdl.data.Simulated
  subjects_per_class: 4
  sites: 1
  duration_s: 3
  fs: 8000
  seed: 1
test_data: {}
select:
  min_score: 0
  top: null
loader:
  batch_size: 16
  min_batches: 3
  balance: subjects
  random_crop: true
  num_workers: 0
  pin_memory: false
copies:
  count: 0
  snr_db:
  - 3
  - 30
  noise_cutoff_hz:
  - 1000
  - 6000
  lowpass_hz:
  - 2500
  - 10000
  gain: 0.2
  flip: true
  summed: 1
  waver: 0.45
  dropouts: 0.05
  highpass_hz:
  - 2
  - 50
  tilt: 0.1
  low_rate: 0.2
  narrow_band: 0.1
  coarse_step: 0.03
stopping:
  patience: null
  after: 0.7
init: null
init_layers: all
freeze: false
allow_overlap: false
trust: false
test: true
refit: false
vote: mean
decision:
  sensitivity: null
  specificity: null
perturb:
  snr_db: null
  colour: white
  part: all
  shuffle_labels: false
  noise_only: false
resume: false
overwrite: false
split:
  by: auto
  folds: 2
  test_fraction: 0.2
  val_fraction: 0.2
  shared_val: false
  gap_s: 0.25
  train_subjects: null
  controls: 0
  seed: 0
preprocess:
  fs: 8000
  bandwidth_hz: auto
  highpass_hz: 20
  lowpass_hz: null
  order: 4
  mains_hz: 50
  harmonics: 5
  upright: false
  shift: false
  envelope_hz: null
  common_lengths: true
  window_s: 1
  hop_s: null
  decimation: 1
denoise:
  _target_: emgdl.denoise.Unchanged
augment:
  _target_: emgdl.data.Augment
  summed_share: 0.1
  summed: 10
  stretch: 0
  waver: 0.45
  dropouts: 0.15
  noise: 0
  snr_db:
  - 14
  - 45
  highpass_hz:
  - 2
  - 50
  lowpass_hz:
  - 1500
  - 12000
  tilt: 0.1
  low_rate: 0.2
  narrow_band: 0.1
  coarse_step: 0.03
  gain: 0.25
  flip: true
features: {}
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true
  max_epochs: 2
  gradient_clip_val: null
callbacks: {}
logger: {}
loss: {}
optimizer:
  lr: null
  weight_decay: null
scheduler: {}
model:
  _target_: emgdl.models.CnnLstm
  sequence: signal
  channels:
  - 4
  - 4
  - 4
  hidden: 4
  octaves: false
  texture: 0.5
  minirocket: 0
  dropout: 0.4
  feature_dropout: null
  lr: 0.008
  weight_decay: 0.05
  label_smoothing: 0.1
task: {}
experiment: {}
