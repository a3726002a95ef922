"""Building the model that a run's or a checkpoint's settings name."""

import torch

from emgdl.checkpoint.format import Checkpoint
from emgdl.errors import require
from emgdl.models.base import Classifier
from emgdl.models.stored import configured_model, restore, set_selection_and_vote
from emgdl.pipeline import Shape
from emgdl.settings import Settings, target_and_options


def build_model(settings: Settings, shape: Shape, seed: int = 0) -> Classifier:
    """The untrained model of the `model`, `select` and `vote` settings."""
    target, options = target_and_options("model", settings["model"])
    model = configured_model(target, options, shape, seed)
    require(
        isinstance(model, Classifier),
        f"model._target_={settings['model']['_target_']} must extend emgdl.models.Classifier. "
        "A scikit-learn classifier goes in model.estimator, e.g. of model=rf.",
    )
    set_selection_and_vote(model, settings)
    return model


def load_members(checkpoint: Checkpoint, *, trust: bool) -> list[Classifier]:
    require(checkpoint.members, "It holds no weights. Name the model.ckpt of a finished run.")
    models = []
    for member in range(len(checkpoint.members)):
        own = checkpoint.of_member(member)
        with torch.random.fork_rng(devices=[]):  # loading leaves the caller's seed alone
            model = build_model(own.settings, Shape(**checkpoint.shape))
        restore(model, own, 0, trust=trust)
        models.append(model)
    return models
