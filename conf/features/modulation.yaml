modulation:
  _target_: emgdl.features.Modulation
