defaults: [default, _self_]
strategy: ddp
devices: 2  # processes or GPUs on each node
num_nodes: 1
