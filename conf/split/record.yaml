defaults: [auto, _self_]
by: record
