_target_: emgdl.denoise.SpectralGate
window_ms: 4
margin: 1.6  # on the noise power
