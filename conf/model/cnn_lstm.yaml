_target_: emgdl.models.CnnLstm
channels: [16, 32, 48]
hidden: 32
dropout: 0.3
lr: 0.004
weight_decay: 0.05
label_smoothing: 0.1
