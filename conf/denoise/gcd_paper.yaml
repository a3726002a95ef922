_target_: emgdl.denoise.PaperCopulaDenoiser
frame: 1000  # samples
overlap: 7
draws: 1000
seed: 0
