file: ensemble.ckpt
sha256: 44f1ba9cc28f406a6ca0ad484ec022bc06aef4de741052ad985b754b40f2a413
weights_digest: "9fa2b5773f6455b3"
release: 0.5.0
description: Five ensembles of a Conv1D+LSTM network, the texture and MiniRocket, behind gcd.
data: 652 records of 196 people from emglab and mendeley, in biceps and deltoid.
caveat: This model was trained on data from two laboratories, and is less accurate in others.
normals_kind: network
default: true
