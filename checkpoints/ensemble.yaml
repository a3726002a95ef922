file: ensemble.ckpt
sha256: bf24cd9b41cab9bd8eff9827b66e789b2dc980ceb1073a670edfd5fb084ade73
weights_digest: "7d62cc16441b2523"
release: 0.5.0
description: Five ensembles of a Conv1D+LSTM network, the texture and MiniRocket, behind gcd.
data: 652 records of 196 people from emglab and mendeley, in biceps and deltoid.
caveat: This model was trained on data from two laboratories, and is less accurate in others.
normals_kind: network
default: true
