"""`emgdl.load`."""

import os
from collections.abc import Sequence
from typing import Any

import torch

from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path, weights_for_normals
from emgdl.errors import require
from emgdl.inference.averaged import AveragedPredictor
from emgdl.inference.caveats import note_on_older_weights
from emgdl.inference.predictor import Predictor
from emgdl.normal_values.values import Normals

Source = str | os.PathLike[str]


def load(
    checkpoint: Source | Sequence[Source] | None = None,
    *,
    device: str | torch.device = "cpu",
    trust: bool = False,
    normals: Normals | Source | Sequence[Normals | Source] | None = None,
) -> Predictor:
    """Load a trained pipeline and model, or the average of several.

    Args:
        checkpoint: A run folder, its model.ckpt, a file that `ModelCheckpoint` wrote, or the name
            of weights in the package. None is the shipped model. With a list, each run gives its
            probabilities through its own pipeline, and their mean decides.
        device: Where to run, such as "cpu" or "cuda".
        trust: Allow the checkpoint to build classes from outside emgdl, which runs their code.
        normals: Your laboratory's normal values, from `emgdl.normals`, or their file. They belong
            to one run's weights, so a list of runs takes a list of them.

    Examples:
        >>> recording = emgdl.Recording(emgdl.simulate("myopathy").signal, fs=8000)
        >>> emgdl.load().predict(recording).label
        'myopathy'
    """
    sources: list[Any] = list(checkpoint) if isinstance(checkpoint, list | tuple) else [checkpoint]
    require(sources, "The list of checkpoints is empty. Name one, or pass None for the shipped.")
    values: list[Any] = (
        list(normals) if isinstance(normals, list | tuple) else [normals] * len(sources)
    )
    require(
        len(values) == len(sources),
        f"There are {len(sources)} checkpoints and {len(values)} sets of normal values. Give one "
        "set for each, in the same order.",
    )
    checkpoints = []
    members = []
    for source, own in zip(sources, values, strict=True):
        if own is not None and not isinstance(own, Normals):
            own = Normals.load(own)
        path = checkpoint_path(source)
        other = weights_for_normals(path, own.kind, own.weights) if own else None
        checkpoints.append(Checkpoint.load(other.path if other else path, trust=trust))
        notes = [note_on_older_weights(other.name)] if other else []
        members.append(Predictor(checkpoints[-1], device, trust, own, notes))
    return members[0] if len(members) == 1 else AveragedPredictor(checkpoints, members, trust=trust)
