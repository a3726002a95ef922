defaults: [emd, _self_]
drop: last
count: 2
