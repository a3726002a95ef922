defaults: [auto, _self_]
by: subject
