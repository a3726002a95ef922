"""Restoring a model of a given class from a checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from emgdl.checkpoint.format import Checkpoint
from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.voting import Rule
from emgdl.models.scaler import Scaler
from emgdl.pipeline import Shape
from emgdl.settings import (
    INCOMPLETE,
    LEGACY,
    Settings,
    checked,
    configure,
    extending,
    locate,
    target_of,
    targets_in,
    with_nested_built,
)
from emgdl.trust import check_targets
from emgdl.utils.tensor_files import damaged


def load_member(cls: type, path: Path, changes: Settings, *, strict: bool, trust: bool) -> Any:
    """The one model of a checkpoint. The class is the caller's, so the file cannot choose it."""
    stored = Checkpoint.read(path)
    with naming_the_file(path):
        options = dict(stored.settings["model"])
        written_by = options.pop("_target_")
        require(
            written_by.rpartition(".")[2] in [base.__name__ for base in cls.__mro__],
            f"It holds a {written_by}, not a {target_of(cls)}. Load it with that class.",
        )
        require(
            len(stored.members) == 1,
            f"It averages {len(stored.members)} folds' models. Name one fold's, or use emgdl.load.",
        )
        lacking = [name for name in options.pop(INCOMPLETE, []) if name not in changes]
        require(not lacking, f"It does not hold {listing(lacking)}. Pass them as arguments.")
        if not trust:
            check_targets({"model": options}, path)
        if written_by.startswith(LEGACY):
            cls = extending(cls, locate(written_by, "model"))
        model = configured_model(cls, options | changes, Shape(**stored.shape), seed=0)
        set_selection_and_vote(model, stored.settings)
        restore(model, stored, 0, trust=trust, strict=strict)
    return model


def configured_model(cls: Any, options: Settings, shape: Shape, seed: int) -> Any:
    """A user's class gets each nested `_target_` built. The package's classes build their own."""
    if cls.__module__.startswith("emgdl.") or not any(targets_in(options)):
        return configure("model", cls, options, shape=shape, seed=seed)
    state = torch.get_rng_state()
    try:
        built = with_nested_built("model", options, fs=shape.fs, window=shape.window)
        return configure("model", cls, built, shape=shape, seed=seed)
    except Exception as error:
        # The class of a stored model may expect the settings, and build them itself.
        torch.set_rng_state(state)
        with suppress(Exception):
            return configure("model", cls, options, shape=shape, seed=seed)
        raise error


def restore(
    model: Any, stored: Checkpoint, member: int, *, trust: bool, strict: bool = True
) -> None:
    model.trust = trust
    model.load_state_dict(stored.members[member], strict=strict)
    model.training_description = replace(stored, members=[])


def set_selection_and_vote(model: Any, settings: Settings) -> None:
    model.scaler = configure("select", Scaler, settings["select"], features=model.shape.features)
    model.vote = checked("vote", settings["vote"], Rule)


@contextmanager
def naming_the_file(path: Path | str) -> Iterator[None]:
    """Turn what goes wrong in building a checkpoint's parts into an error about that file."""
    try:
        yield
    except EmgdlError as error:
        raise EmgdlError(f"{path} cannot be loaded: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError, MemoryError) as error:
        raise damaged(path, error) from error
