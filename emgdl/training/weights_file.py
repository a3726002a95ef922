"""The file of `model.weights` in a run: kept for resuming, and named in no checkpoint."""

from pathlib import Path

from emgdl.models.pretrained import read_state
from emgdl.models.signal_classifier import SignalClassifier
from emgdl.settings import Settings, target_and_options
from emgdl.training.run_folder import PRETRAINED, PROGRESS
from emgdl.utils.tensor_files import save_tensors


def weights_file(settings: Settings) -> Path | None:
    """A model of the user's may have an argument `weights` that means another thing."""
    file = settings["model"].get("weights")
    if not isinstance(file, str):
        return None
    target, _ = target_and_options("model", settings["model"])
    is_read = isinstance(target, type) and issubclass(target, SignalClassifier)
    return Path(file) if is_read else None


def with_kept_weights(folder: Path, settings: Settings, *, write: bool) -> Settings:
    """The settings with the run's own copy, so that all folds start alike, resumed or not."""
    source, copy = weights_file(settings), folder / PRETRAINED
    if source is None:
        return settings
    if not (copy.is_file() and any((folder / PROGRESS).glob("fold*"))):
        if not write:  # a further process, which receives the first one's weights in training
            return settings
        save_tensors(copy, read_state(source))
    return _with_weights(settings, str(copy))


def without_weights_file(settings: Settings) -> Settings:
    return _with_weights(settings, None) if weights_file(settings) else settings


def _with_weights(settings: Settings, file: str | None) -> Settings:
    return settings | {"model": settings["model"] | {"weights": file}}
