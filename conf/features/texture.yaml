texture:
  _target_: emgdl.features.Texture
