_target_: own_parts.Clinic
people: 4
