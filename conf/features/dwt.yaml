dwt:
  _target_: emgdl.features.Dwt
  wavelet: db4
  levels: 3
