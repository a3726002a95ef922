defaults: [default, _self_]
accelerator: gpu  # CUDA; ask for mps by name
precision: 16-mixed
