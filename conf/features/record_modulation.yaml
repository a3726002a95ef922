record_modulation:
  _target_: emgdl.features.Modulation
  whole_signal: true  # short windows cannot show slow fluctuations
