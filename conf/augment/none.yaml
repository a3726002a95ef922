defaults: [standard, _self_]
summed_share: 0
waver: 0
dropouts: 0
snr_db: null
highpass_hz: null
lowpass_hz: null
tilt: 0
low_rate: 0
narrow_band: 0
coarse_step: 0
gain: 0
flip: false
