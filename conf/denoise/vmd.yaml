_target_: emgdl.denoise.VmdDenoiser
modes: 5
alpha: 2000  # higher makes the modes narrower
tolerance: 1.0e-8  # relative to the frame's energy
max_iterations: 500
frame: 1024  # samples; longer signals are cut into frames and cross-faded
