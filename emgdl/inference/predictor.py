"""Classifying new recordings with a checkpoint."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from emgdl.data.chain import Chain
from emgdl.dsp.filters import resampled_length
from emgdl.errors import EmgdlError, require
from emgdl.evaluation.voting import is_close, vote
from emgdl.inference.checkpoint import SHIPPED, Checkpoint, checkpoint_path, damaged
from emgdl.inference.quality import assess
from emgdl.inference.screening import objection
from emgdl.io import read
from emgdl.io.channel import Choice
from emgdl.models.base import build_model
from emgdl.recording import Recording

BATCH_SAMPLES = 1 << 18
NOTABLE_HUM = 0.1
OTHER_LABORATORIES = (
    "The shipped model knows two laboratories, and can be near chance on another's recordings. "
    "Adapt it to yours with: emgdl train init=shipped data=folder data.root=FOLDER"
)


@dataclass(frozen=True, eq=False)
class Prediction:
    """`label` is None, with a `reason`, when the model declines."""

    label: str | None
    probabilities: dict[str, float]
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    start_s: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    window_probabilities: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)

    @property
    def uncertain(self) -> bool:
        """Whether it is a close call."""
        return self.label is not None and bool(is_close(np.array([*self.probabilities.values()])))


class Predictor:
    """A trained chain. Get one from `emgdl.load`."""

    def __init__(
        self, checkpoint: Checkpoint, device: str | torch.device = "cpu", trust: bool = False
    ) -> None:
        self.classes = checkpoint.classes
        self._checkpoint, self._device = checkpoint, torch.device(device)
        self._chain = Chain(checkpoint.settings)
        self.window_s = self._chain.preprocess.window_s
        self.trained_on: dict[str, Any] = checkpoint.trained_on
        self.healthy_ranges: dict[str, list[float]] = checkpoint.reference["healthy"]
        self._caveats = ["The model was trained on simulated data."] * self.trained_on["simulated"]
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
        warnings = [*recording.warnings, *self._caveats]
        if reason := self._objection(recording, warnings):
            return Prediction(None, {}, reason, warnings)
        start_s, windows = self._windows(recording)
        result = self._voted(windows, windows.argmax(axis=1), warnings)
        return replace(result, start_s=start_s, window_probabilities=windows)

    def pool(self, predictions: Sequence[Prediction]) -> Prediction:
        """One call for several recordings of one person. Declined ones are left out."""
        usable = [p for p in predictions if p.probabilities]
        warnings = list(self._caveats)
        if not usable:
            return Prediction(None, {}, "None of the recordings could be classified.", warnings)
        if left_out := len(predictions) - len(usable):
            warnings.append(
                f"{left_out} of {len(predictions)} recordings were declined and left out."
            )
        probabilities = np.array([list(p.probabilities.values()) for p in usable])
        calls = np.array([[*self.classes, None].index(p.label) for p in usable])
        return self._voted(probabilities, calls, warnings)

    def _objection(self, recording: Recording, warnings: list[str]) -> str | None:
        """The reason to decline, if there is one. Lesser doubts are added to `warnings`."""
        chain = self._chain
        if resampled_length(len(recording.signal), recording.fs, chain.fs) < chain.reach:
            return f"It is too short: {recording.duration_s:.3g} s, under {self.window_s:.3g}."
        quality = assess(torch.from_numpy(recording.signal), recording.fs)
        if quality.hum > NOTABLE_HUM and quality.mains_hz != chain.preprocess.mains_hz:
            warnings.append(
                f"{quality.hum:.0%} of its power is hum at {quality.mains_hz:g} Hz, which this "
                "model does not filter out."
            )
        return objection(quality, recording.fs, self._checkpoint.reference)

    def _voted(
        self, probabilities: np.ndarray, calls: np.ndarray, warnings: list[str]
    ) -> Prediction:
        mean, call = vote(probabilities, calls, self._checkpoint.settings["vote"])
        label = [*self.classes, None][call]
        reason = None if label else "No class has a majority, so the result is indeterminate."
        result = Prediction(
            label, dict(zip(self.classes, mean.tolist(), strict=True)), reason, warnings
        )
        if result.uncertain:
            warnings.append("The call is uncertain: another class is nearly as likely.")
        return result

    @torch.no_grad()
    def _windows(self, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        chain = self._chain
        raw = torch.from_numpy(recording.signal).to(self._device)
        signal = chain.clean(raw[None], recording.fs)[0]
        starts = chain.starts(len(signal))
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
        predictor = Predictor(stored, device, trust)
    except EmgdlError as error:
        raise EmgdlError(f"{path} cannot be loaded: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise damaged(path, error) from error
    predictor._caveats += [OTHER_LABORATORIES] * (path == SHIPPED)
    return predictor
