portable:
  _target_: emgdl.features.Portable
