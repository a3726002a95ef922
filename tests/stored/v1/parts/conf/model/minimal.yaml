_target_: own_parts.Minimal
