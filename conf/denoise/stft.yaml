_target_: emgdl.denoise.SpectralGate
window_ms: 4
margin: 1.6  # on the noise power
coloured: true  # measure the noise's spectrum; false takes it to be white
lines: true  # remove steady lines at any frequency, such as mains hum
