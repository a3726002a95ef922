# Arguments of lightning.Trainer. Add any other with +trainer.NAME=VALUE.
accelerator: auto
devices: 1
precision: 32-true
max_epochs: 8
gradient_clip_val: null
