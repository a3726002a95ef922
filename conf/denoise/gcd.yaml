_target_: emgdl.denoise.CopulaDenoiser
window_ms: 3
refine_ms: [2, 6]  # windows of the Wiener filters that the copula's estimate steers
frame_s: 4  # each frame has its own copulas
draws: 8
margin: 1.2  # on the noise power
