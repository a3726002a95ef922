defaults: [auto, _self_]
by: time
