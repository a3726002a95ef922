"""Building a model from settings, and from a checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.voting import Rule
from emgdl.models.checkpoint import Checkpoint, damaged
from emgdl.models.scaler import Scaler
from emgdl.models.trust import check_targets
from emgdl.pipeline import Shape, SignalPipeline
from emgdl.settings import INCOMPLETE, Settings, build, checked, configure, target_of

if TYPE_CHECKING:
    from emgdl.models.base import Classifier

Model = TypeVar("Model", bound="Classifier")


def build_model(settings: Settings, shape: Shape, seed: int = 0) -> "Classifier":
    """The untrained model of the `model`, `select` and `vote` settings."""
    model = build("model", settings["model"], shape=shape, seed=seed)
    require(
        hasattr(model, "logits_and_loss"),
        f"model._target_={settings['model']['_target_']} must extend emgdl.models.Classifier. "
        "A scikit-learn classifier goes in model.estimator, e.g. of model=rf.",
    )
    return _with_selection_and_vote(model, settings)


def load_member(
    cls: type[Model], path: Path, changes: Settings, *, strict: bool, trust: bool
) -> Model:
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
        if not trust:  # with a stored shape, the pipeline is not built
            built = {"model": options} if stored.shape else stored.settings | {"model": options}
            check_targets(built, path)
        if stored.shape:
            shape = Shape(**stored.shape)
        else:
            shape = SignalPipeline(stored.settings).shape(len(stored.classes))
        model = configure("model", cls, options | changes, shape=shape, seed=0)
        model = _with_selection_and_vote(model, stored.settings)
        model.trust = trust
        model.load_state_dict(stored.members[0], strict=strict)
    model._description = replace(stored, members=[])
    return model


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    """Turn what goes wrong in building a checkpoint's parts into an error about that file."""
    try:
        yield
    except EmgdlError as error:
        raise EmgdlError(f"{path} cannot be loaded: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise damaged(path, error) from error


def _with_selection_and_vote(model: Model, settings: Settings) -> Model:
    model.scaler = configure("select", Scaler, settings["select"], features=model.shape.features)
    model.vote = checked("vote", settings["vote"], Rule)
    return model
