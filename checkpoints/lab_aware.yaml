file: model.ckpt
sha256: 8a7be74c399a279e99ce08f87cf60c10f6ac6345d273da3b22637698b1ad5456
weights_digest: "49f0081c41c4edf4"
release: 0.1.0
description: An MLP and a Gaussian model of each training cohort, on 223 features.
data: 652 records of 196 people from emglab and mendeley, in biceps and deltoid.
caveat: This model was trained on data from two laboratories, and is less accurate in others.
normals_kind: lab_aware
