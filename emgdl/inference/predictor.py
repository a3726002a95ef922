"""Classifying new recordings with a checkpoint."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from emgdl.data.chain import Chain
from emgdl.errors import EmgdlError, require
from emgdl.evaluation.voting import vote
from emgdl.inference.checkpoint import Checkpoint, damaged
from emgdl.io import read
from emgdl.io.channel import Choice
from emgdl.models.base import build_model
from emgdl.recording import Recording

BATCH_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Prediction:
    """`label` is None, with a `reason`, when the model declines."""

    label: str | None
    probabilities: dict[str, float]
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    start_s: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    window_probabilities: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)


class Predictor:
    """A trained chain. Get one from `emgdl.load`."""

    def __init__(
        self, checkpoint: Checkpoint, device: str | torch.device = "cpu", trust: bool = False
    ) -> None:
        self.classes = checkpoint.classes
        self._checkpoint, self._device = checkpoint, torch.device(device)
        self._chain = Chain(checkpoint.settings)
        self._models = []
        for weights in checkpoint.members:
            with torch.random.fork_rng(devices=[]):  # loading leaves the caller's seed alone
                model = build_model(checkpoint.settings, self._chain, len(self.classes))
            model.trust = trust
            model.load_state_dict(weights)
            self._models.append(model.to(self._device).eval())

    def predict(
        self,
        recording: Recording | str | os.PathLike[str],
        *,
        fs: float | None = None,
        unit: str | None = None,
        channel: Choice = None,
    ) -> Prediction:
        """Classify a Recording, or a file read as by `emgdl.read`."""
        if not isinstance(recording, Recording):
            require(
                isinstance(recording, str | os.PathLike),
                "predict takes a path or a Recording. Wrap an array: emgdl.Recording(mv, fs).",
            )
            recording = read(recording, fs, unit, channel)
        else:
            require(
                (fs, unit, channel) == (None, None, None),
                "fs, unit and channel apply to files. A Recording is already one channel in mV.",
            )
        warnings = list(recording.warnings)
        if self._checkpoint.trained_on["simulated"]:
            warnings.append("The model was trained on simulated data.")
        start_s, windows = self._windows(recording)
        if not len(windows):
            reason = f"It lasts {recording.duration_s:.2g} s, less than one window."
            return Prediction(None, {}, reason, warnings)
        return self._voted(windows, windows.argmax(axis=1), warnings, start_s)

    def _voted(
        self, probabilities: np.ndarray, calls: np.ndarray, warnings: list[str], start_s: np.ndarray
    ) -> Prediction:
        mean, call = vote(probabilities, calls, self._checkpoint.settings["vote"])
        label = [*self.classes, None][call]
        reason = None if label else "No class has a majority, so the result is indeterminate."
        named = dict(zip(self.classes, mean.tolist(), strict=True))
        return Prediction(label, named, reason, warnings, start_s, probabilities)

    @torch.no_grad()
    def _windows(self, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        chain = self._chain
        raw = torch.from_numpy(recording.signal).to(self._device)
        signal = chain.clean(raw[None], recording.fs)[0]
        starts = chain.starts(len(signal))
        if not len(starts):
            return starts, np.empty((0, len(self.classes)))
        features, size, parts = chain.measure(signal), max(1, BATCH_SAMPLES // chain.window), []
        for first in range(0, len(starts), size):
            batch = (
                chain.windows(signal, starts[first : first + size]),
                features[first : first + size],
            )
            parts.append(
                torch.stack([model.probabilities(*batch) for model in self._models]).mean(0)
            )
        return starts / chain.fs, torch.cat(parts).cpu().numpy().astype(float)


def load(
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    device: str | torch.device = "cpu",
    trust: bool = False,
) -> Predictor:
    """Load a model.ckpt, or the one in a run folder; by default, the shipped model.

    `trust` allows a checkpoint to build classes from outside emgdl, which runs their code.
    """
    path = checkpoint_path(checkpoint)
    stored = Checkpoint.load(path, trust=trust)
    try:
        return Predictor(stored, device, trust)
    except EmgdlError as error:
        raise EmgdlError(f"{path} cannot be loaded: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise damaged(path, error) from error


def checkpoint_path(checkpoint: str | os.PathLike[str] | None) -> Path:
    require(checkpoint, "No checkpoint was named. Pass the model.ckpt of a finished run.")
    path = Path(checkpoint or "").expanduser()
    return path / "model.ckpt" if path.is_dir() else path
