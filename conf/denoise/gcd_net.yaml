# gcd, with a network that corrects its estimate.
_target_: emgdl.denoise.LearntDenoiser
weights: null  # a run of task=denoise, or its model.ckpt; null takes the package's weights
trust: false  # let those weights build a network from outside emgdl, which runs its code
