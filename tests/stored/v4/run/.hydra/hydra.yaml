hydra:
  runtime:
    choices:
      experiment: none
      task: classify
      model: cnn_lstm
      scheduler: auto
      optimizer: auto
      loss: auto
      logger: none
      callbacks: none
      trainer: cpu
      features: none
      augment: standard
      denoise: gcd_net
      preprocess: one_second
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
