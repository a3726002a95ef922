templates:
  _target_: emgdl.features.Templates
