multiscale:
  _target_: emgdl.features.Multiscale
  wavelet: db4
  levels: 6
