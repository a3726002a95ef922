muap:
  _target_: emgdl.features.Muap
  turn_mv: 0.1  # the least reversal that counts as a turn; Willison's is 100 µV
