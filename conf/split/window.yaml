defaults: [auto, _self_]
by: window
