_target_: emgdl.data.Augment
gain: 0.1  # SD of the log of a random gain
noise: 0  # the most white noise to add, relative to the window's SD
