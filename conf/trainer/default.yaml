# Arguments of lightning.Trainer. Add any other with +trainer.NAME=VALUE.
accelerator: auto  # CUDA if there is one, and else the CPU; ask for mps by name
devices: 1
precision: 32-true
max_epochs: 8
gradient_clip_val: null
