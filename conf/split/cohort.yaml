defaults: [auto, _self_]
by: cohort
