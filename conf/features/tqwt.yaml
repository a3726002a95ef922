tqwt:
  _target_: emgdl.features.Tqwt
  q: 1
  redundancy: 3
  levels: 7
