time_spectral:
  _target_: emgdl.features.TimeSpectral
  frame_ms: 32
  mfccs: 13
