_target_: emgdl.denoise.WaveletDenoiser
wavelet: db4
levels: 4
rule: visu  # or bayes
mode: soft  # or hard
