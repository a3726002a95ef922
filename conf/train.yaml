defaults:
  - _self_
  - data: simulated
  - data@test_data: null  # another cohort to test on, e.g. data@test_data=mendeley
  - split: auto
  - preprocess: standard
  - denoise: none
  - augment: standard
  - features: none  # each model's file chooses its own default
  - trainer: default
  - callbacks: none  # one, or a list such as [early_stopping,lr_monitor]
  - logger: tensorboard  # likewise
  - loss: auto
  - optimizer: auto
  - scheduler: auto
  - model: cnn_lstm
  - task: classify
  - experiment: none
  - optional tuned: ${experiment}_${model}  # what an experiment sets for one model only
  - override hydra/job_logging: none

seed: 0
data:
  classes: null  # a subset, e.g. [healthy,myopathy]; or merged, e.g. {normal:[healthy],abnormal:[myopathy,neuropathy]}
  # To filter by the records' details, add e.g. 'data.where={muscle:biceps,age:[18,65]}'.
test_data: {}

select:  # features, by the share of their variance that lies between the classes
  min_score: 0
  top: null

loader:
  batch_size: 32  # per process; null is the whole training part
  min_batches: 120  # an epoch draws as many windows as there are, and at least this many batches
  balance: subjects  # subjects (alike within each cohort, and cohorts within each class), classes or null
  random_crop: true  # move each training window by up to half its length
  num_workers: 0  # processes that read batches; the results do not depend on it
  pin_memory: false  # speeds up copying to a GPU

copies:  # train on altered copies of each record too; they go through the whole pipeline
  count: 0
  snr_db: [3, 30]  # the range of the added noise, which is from white to pink; or null
  noise_cutoff_hz: [1000, 6000]  # the range of that noise's low-pass
  lowpass_hz: [2500, 10000]  # the range of the amplifier's bandwidth, or null
  gain: 0.2  # SD of the log of a random gain
  flip: true  # invert half of the copies
  summed: 1  # the most records of one subject that a copy sums, like a stronger contraction
  waver: 0.45  # these seven are as in augment/standard.yaml
  dropouts: 0.05
  highpass_hz: [2, 50]
  tilt: 0.1
  low_rate: 0.2
  narrow_band: 0.1
  coarse_step: 0.03

stopping:
  patience: null  # stop after this many epochs without a lower validation loss
  after: 0.7  # the share of trainer.max_epochs before which no epoch is kept, and patience does not count

init: null  # a checkpoint to fine-tune, or a name such as shipped; its pipeline and model become the defaults
init_layers: all  # or encoder, to start the other layers anew
freeze: false  # with init, train only the last layer; with init_layers=encoder, all but the encoder; with model.weights, all but those
allow_overlap: false  # test on people whom the init checkpoint has seen, with a warning
trust: false  # let the init checkpoint build classes from outside emgdl, which runs their code
test: true  # false only trains and validates; `emgdl evaluate RUN` tests later
refit: true  # train again on the training and validation parts, for the best number of epochs
vote: mean  # of the windows' probabilities; or majority, which can be indeterminate

decision:  # call abnormal from the threshold that gives the validation subjects' records one of these
  sensitivity: null  # e.g. 0.9
  specificity: null

perturb:
  snr_db: null  # add noise, at this ratio to the signal after the standard filters
  colour: white  # or lowpassed (at 800 Hz), pink, or lines (five steady tones)
  part: all  # or test, to train on the records as they are
  shuffle_labels: false
  noise_only: false

resume: false  # the folder of an unfinished run; or true, with the run's own overrides
overwrite: false

hydra:
  run:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  output_subdir: null  # the run writes .hydra/ itself, once it knows the folder is free
  job:
    chdir: false
  help:
    template: |
      Train and test a needle EMG classifier. Choose from these groups with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Examples (once installed, `emgdl train` is the same as `python train.py`):

        python train.py model=cnn_lstm denoise=gcd
        python train.py data=emglab data.root=DIR split.folds=5 seed=1 hydra.run.dir=OUT
        python train.py data=folder data.root=DIR model=rf "features=[multiscale,muap]"
        python train.py -m model=rf,mlp denoise=none,gcd
        python train.py experiment=cepeda2024
        python train.py resume=OUT

      Change any setting with KEY=VALUE. Add --cfg job to see them all, or --hydra-help for Hydra's flags.
