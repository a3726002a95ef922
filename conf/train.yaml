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
  - model: cnn_lstm
  - experiment: none
  - optional tuned: ${experiment}_${model}  # what an experiment sets for one model only
  - override hydra/job_logging: none

seed: 0
data:
  classes: null  # a subset, e.g. [healthy,myopathy]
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

stopping:
  patience: null  # stop after this many epochs that count, and bring no better validation loss
  after: 0.7  # the share of trainer.max_epochs to pass before an epoch can count as the best

init: null  # a checkpoint to go on from, or shipped; its pipeline and model become the defaults
allow_overlap: false  # test on people whom the init checkpoint has seen, with a warning
trust: false  # let the init checkpoint build classes from outside emgdl, which runs their code
refit: true  # train again on the training and validation parts, for the best number of epochs
vote: mean  # of the windows' probabilities; or majority, which can be indeterminate

perturb:
  snr_db: null  # add white noise to every record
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
