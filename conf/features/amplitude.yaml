amplitude:
  _target_: emgdl.features.Amplitude
