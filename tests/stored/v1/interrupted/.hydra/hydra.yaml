hydra:
  run:
    dir: interrupted
  sweep:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S}
    subdir: ${hydra.job.num}
  launcher:
    _target_: hydra._internal.core_plugins.basic_launcher.BasicLauncher
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: "Train and test a needle EMG classifier. Choose from these groups with\
      \ GROUP=OPTION:\n\n$APP_CONFIG_GROUPS\nExamples (once installed, `emgdl train`\
      \ is the same as `python train.py`):\n\n  python train.py model=cnn_lstm denoise=gcd\n\
      \  python train.py data=emglab data.root=DIR split.folds=5 seed=1 hydra.run.dir=OUT\n\
      \  python train.py data=folder data.root=DIR model=rf \"features=[multiscale,muap]\"\
      \n  python train.py -m model=rf,mlp denoise=none,gcd\n  python train.py experiment=cepeda2024\n\
      \  python train.py resume=OUT\n\nChange any setting with KEY=VALUE. Add --cfg\
      \ job to see them all, or --hydra-help for Hydra's flags.\n"
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    formatters:
      simple:
        format: '[%(asctime)s][HYDRA] %(message)s'
    handlers:
      console:
        class: logging.StreamHandler
        formatter: simple
        stream: ext://sys.stdout
    root:
      level: INFO
      handlers:
      - console
    loggers:
      logging_example:
        level: DEBUG
    disable_existing_loggers: false
  job_logging:
    version: 1
    root: null
    disable_existing_loggers: false
  env: {}
  mode: RUN
  searchpath: []
  callbacks: {}
  output_subdir: null
  overrides:
    hydra:
    - hydra.run.dir='interrupted'
    - hydra.mode=RUN
    task:
    - data.subjects_per_class=4
    - data.sites=1
    - data.duration_s=2
    - trainer=cpu
    - trainer.max_epochs=3
    - loader.min_batches=4
    - model=cnn_lstm
    - denoise=gcd
    - features=amplitude
    - model.channels=[4,4,4]
    - model.hidden=4
    - split.folds=2
  job:
    name: train
    chdir: false
    override_dirname: data.duration_s=2,data.sites=1,data.subjects_per_class=4,denoise=gcd,features=amplitude,loader.min_batches=4,model.channels=[4,4,4],model.hidden=4,model=cnn_lstm,split.folds=2,trainer.max_epochs=3,trainer=cpu
    id: ???
    num: ???
    config_name: train
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: .
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: conf
      schema: file
      provider: main
    - path: ''
      schema: structured
      provider: schema
    output_dir: interrupted
    choices:
      experiment: none
      model: cnn_lstm
      trainer: cpu
      features: amplitude
      augment: standard
      denoise: gcd
      preprocess: standard
      split: auto
      data@test_data: null
      data: simulated
      tuned: none_cnn_lstm
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: none
      hydra/hydra_logging: default
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: basic
      hydra/output: default
  verbose: false
