_target_: own_parts.Hooked
lr: 0.05
