_target_: emgdl.models.CnnLstm
channels: [16, 32, 48]
hidden: 32
dropout: 0.1
lr: 0.01
weight_decay: 0.05
label_smoothing: 0.1
