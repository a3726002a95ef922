_target_: emgdl.optim.Cosine
warm_up_share: 0.05
