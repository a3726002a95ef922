_target_: emgdl.denoise.EmdDenoiser
drop: first  # or last, which takes the residue too and removes the baseline
count: 1  # of IMFs to drop
threshold: 0.1  # sifting stops when the envelopes' mean holds this share of the energy
max_sifts: 30
max_imfs: 16
frame: 16384  # samples; longer signals are cut into frames and cross-faded
