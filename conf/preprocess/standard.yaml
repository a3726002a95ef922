fs: 8000  # every recording is resampled to this rate
bandwidth_hz: auto  # all above it is removed; auto: what all the training records hold; null: no limit
highpass_hz: 20
lowpass_hz: null  # with highpass_hz, a band-pass
order: 4  # of both Butterworth filters, which run forward and backward
mains_hz: 50  # 50, 60 or null
harmonics: 5  # notches, counting the mains frequency itself
upright: false  # invert a signal whose steepest edges rise, so that swapped leads change nothing
shift: false  # subtract the minimum, so that no value is negative
envelope_hz: null  # after denoising, rectify and low-pass
common_lengths: true  # lengthen each record by up to an eighth while it is denoised, so that records batch
window_s: 0.5
hop_s: null  # null: windows do not overlap
decimation: 1  # split each window's samples into this many interleaved ones
