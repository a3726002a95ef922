spread:
  _target_: own_parts.Spread
peak:
  _target_: own_parts.Peak
