defaults: [standard, _self_]
gain: 0
noise: 0
