fractal_lbp:
  _target_: emgdl.features.FractalLbp
  levels: 5
  max_lag: 10  # Higuchi's k_max
