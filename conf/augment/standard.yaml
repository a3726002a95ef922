# It changes the windows that a model reads raw. Features are computed once, without it.
_target_: emgdl.data.Augment
gain: 0.1  # SD of the log of a random gain
stretch: 0.15  # the most that the log of the speed changes
flip: false  # invert half of the windows
noise: 0  # the most white noise to add, relative to the window's SD
