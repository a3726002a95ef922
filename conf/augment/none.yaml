defaults: [standard, _self_]
gain: 0
stretch: 0
