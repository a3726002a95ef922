"""The named weights, installed as `emgdl.checkpoints`. docs/checkpoints.md lists them."""
