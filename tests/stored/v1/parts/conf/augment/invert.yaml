_target_: own_parts.Invert
