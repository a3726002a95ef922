units:  # measured once on the whole record, which takes about a second
  _target_: emgdl.features.Units
