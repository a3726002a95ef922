file: ensemble.ckpt
sha256: a1e76d8f88efbc49080c134933db629b24145e00a4101e9d3ddb18234f44cce0
weights_digest: "7825c532b61fd66a"
release: 0.5.0
description: Five ensembles of a Conv1D+LSTM network, the texture and MiniRocket, behind gcd.
data: 652 records of 196 people from emglab and mendeley, in biceps and deltoid.
caveat: This model was trained on data from two laboratories, and is less accurate in others.
normals_kind: network
default: true
