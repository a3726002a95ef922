_target_: own_parts.Clipper
limit_mv: 2
