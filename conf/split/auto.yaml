# by=cohort, or a manifest's column such as by=site, tests each of its values in a fold of its own.
by: auto  # subject if every class has three; else record, if it has three of those; else time
folds: 1  # with more, everything is tested once
test_fraction: 0.2  # when there is one fold
val_fraction: 0.2  # of what is not tested; 0 trains for all epochs, without calibration
shared_val: false  # with folds, set one validation part aside for all, so that it is never tested
gap_s: 0.25  # left out between the blocks of a time split
train_subjects: null  # use only this many for training and validation together
controls: 0  # this many healthy people of test_data give normal values, and are not tested
seed: ${seed}
