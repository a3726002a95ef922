# Muon trains the hidden matrices, at 3.75 times the rate, and AdamW the other parameters.
defaults: [auto, _self_]
_target_: emgdl.optim.MuonAndAdamW
