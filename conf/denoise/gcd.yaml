_target_: emgdl.denoise.CopulaDenoiser
window_ms: 3
refine_ms: [2, 6]  # windows of the Wiener filters that the copula's estimate steers
prototypes: 128  # shapes that recurring potentials are averaged into; 0 is three times faster
frame_s: 6  # each frame has its own copulas and prototypes
draws: 8
margin: 1.2  # on the noise power
