checkpoints:  # Lightning's own files, in checkpoints/; a run writes its model.ckpt in any case
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: val/loss
  mode: min
  save_top_k: 1
