_target_: emgdl.denoise.WaveletDenoiser
wavelet: db4
levels: 4
rule: visu  # or bayes
mode: soft  # or hard
frame: 262144  # samples; longer signals are cut into frames, each with its own thresholds
