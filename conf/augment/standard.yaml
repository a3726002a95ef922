# It changes the windows that a model reads raw. For models of features, see `copies`.
_target_: emgdl.data.Augment
summed_share: 0.1  # the share of sparse windows that become sums, like a stronger contraction
summed: 10  # the most windows of one subject in such a sum
stretch: 0  # the most that the log of the speed changes
waver: 0.45  # the greatest depth of an effort that wavers at 0.3 to 4 Hz, as a log
dropouts: 0.15  # the chance, in each half second, that up to 0.12 s is lost
noise: 0  # the most white noise to add, relative to the window's SD
snr_db: [14, 45]  # the range of the added noise, which is from white to pink; or null
highpass_hz: [2, 50]  # the range of the amplifier's lower cut-off, or null
lowpass_hz: [1500, 12000]  # the range of its upper cut-off, or null
tilt: 0.1  # the most by which the log of the spectrum rises or falls per log of the frequency
low_rate: 0.2  # the share of windows that lose what a 4 kHz recording lacks
narrow_band: 0.1  # the share behind a high-pass of 60 to 500 Hz, or a low-pass of 350 to 1,500 Hz
coarse_step: 0.03  # the share that is rounded to steps of up to its SD
gain: 0.25  # SD of the log of a random gain
flip: true  # invert half of the windows
