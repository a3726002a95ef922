_target_: emgdl.denoise.Unchanged
