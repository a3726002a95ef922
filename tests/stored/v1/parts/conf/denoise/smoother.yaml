_target_: own_parts.Smoother
width_ms: 0.5
