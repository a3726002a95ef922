file: cnn_lstm.ckpt
sha256: 5e846f26b2c093288f3c370f96594dff494f21ffb1f466b1b057cf0614813ab9
weights_digest: "0408cff72e4d97b1"
release: 0.3.0
description: Five Conv1D+LSTM networks behind gcd, trained on altered signals.
data: 652 records of 196 people from emglab and mendeley, in biceps and deltoid.
caveat: This model was trained on data from two laboratories, and is less accurate in others.
normals_kind: cnn_lstm
