defaults: [standard, _self_]
highpass_hz: null
mains_hz: null
