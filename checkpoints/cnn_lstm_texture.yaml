file: cnn_lstm_texture.ckpt
sha256: 530b7b82525c83441ee3ab9fdef4647290e2ccc0fef638d535e3974968871395
weights_digest: "5892434048211eb4"
release: 0.4.0
description: Five Conv1D+LSTM networks, each beside logistic regression on the texture, behind gcd.
data: 652 records of 196 people from emglab and mendeley, in biceps and deltoid.
caveat: This model was trained on data from two laboratories, and is less accurate in others.
normals_kind: network
