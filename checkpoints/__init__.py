"""The shipped model, installed as `emgdl.checkpoints`. docs/model-card.md describes it."""
