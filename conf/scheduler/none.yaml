_target_: null  # the rate is constant
