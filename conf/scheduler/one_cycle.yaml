_target_: emgdl.optim.OneCycle
warm_up_share: 0.1
