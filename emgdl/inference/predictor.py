"""Classifying new recordings with a checkpoint."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from emgdl.devices import available_device, without_autocast
from emgdl.dsp.filters import resampled_length
from emgdl.errors import require
from emgdl.evaluation.voting import is_close, vote
from emgdl.io import read
from emgdl.io.channel import Choice
from emgdl.models.checkpoint import Checkpoint, TrainedOn, checkpoint_path
from emgdl.models.loading import build_model, naming_the_file
from emgdl.pipeline import SignalPipeline
from emgdl.quality.measures import assess
from emgdl.quality.screening import objection
from emgdl.recording import Recording

BATCH_SAMPLES = 1 << 18
NOTABLE_HUM = 0.1
SIMULATED = "The model was trained on simulated data."
SHIPPED_DATA = "emglab + mendeley"
OTHER_LABORATORIES = (
    "This model knows two laboratories, and can be near chance on another's recordings. "
    "Adapt the shipped model to yours with: emgdl train init=shipped data=folder data.root=FOLDER"
)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The call for one recording, or for one person.

    Attributes:
        label: The class, or None when the model declines.
        probabilities: By class. It is empty for a declined recording.
        reason: Why there is no label.
        warnings: Lesser doubts about the recording or the model.
        start_s: (windows,) the start of each window, in seconds.
        window_probabilities: (windows, classes).
    """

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
    """A trained pipeline and model. Get one from `emgdl.load`.

    Attributes:
        classes: The classes' names, in the order of the probabilities.
        window_s: The length of its windows, and so the shortest recording that it takes.
        trained_on: The training cohort's name (`data`), its numbers of `subjects` and `records`,
            and whether it is `simulated`.
        healthy_ranges: The 5-95% range of each measure of potentials in healthy training records.
    """

    def __init__(
        self, checkpoint: Checkpoint, device: str | torch.device = "cpu", trust: bool = False
    ) -> None:
        self.classes = checkpoint.classes
        self._checkpoint, self._device = checkpoint, available_device(device)
        self._pipeline = SignalPipeline(checkpoint.settings)
        self.window_s = self._pipeline.preprocess.window_s
        self.trained_on: TrainedOn = checkpoint.trained_on
        self.healthy_ranges: dict[str, list[float]] = checkpoint.reference["healthy"]
        self._caveats = [SIMULATED] if self.trained_on["simulated"] else []
        if self.trained_on["data"] == SHIPPED_DATA:
            self._caveats.append(OTHER_LABORATORIES)
        self._models = []
        for weights in checkpoint.members:
            with torch.random.fork_rng(devices=[]):  # loading leaves the caller's seed alone
                model = build_model(checkpoint.settings, self._pipeline.shape(len(self.classes)))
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
        """Classify a recording.

        Args:
            recording: A `Recording`, or the path of a file.
            fs: For a file, its sampling rate in Hz, as in `emgdl.read`.
            unit: For a file, its unit, such as "uV".
            channel: For a file, the channel's name or position.
        """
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
        with without_autocast(self._device), without_autocast(torch.device("cpu")):
            if reason := self._objection(recording, warnings):
                return Prediction(None, {}, reason, warnings)
            start_s, windows = self._windows(recording, warnings)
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
        pipeline = self._pipeline
        if resampled_length(len(recording.signal), recording.fs, pipeline.fs) < pipeline.reach:
            return f"It is too short: {recording.duration_s:.3g} s, under {self.window_s:.3g}."
        quality = assess(torch.from_numpy(recording.signal), recording.fs)
        if quality.hum > NOTABLE_HUM and quality.mains_hz != pipeline.preprocess.mains_hz:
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
    def _windows(self, recording: Recording, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
        pipeline = self._pipeline
        raw = torch.from_numpy(recording.signal).to(self._device)
        signal = pipeline.clean(raw[None], recording.fs)[0]
        starts = pipeline.starts(len(signal))
        features = pipeline.measure(signal)
        if not (signal.isfinite().all() and features.isfinite().all()):
            fault = (
                f"The model's denoiser or features give NaN or infinite values on {recording.name}."
            )
            # Models of format 1 were trained with such features as 0.
            require(self._checkpoint.shape is None, f"{fault} Mend them, and train again.")
            warnings.append(fault)
            features = features.nan_to_num()
        size, parts = max(1, BATCH_SAMPLES // pipeline.window), []
        for first in range(0, len(starts), size):
            batch = (
                pipeline.windows(signal, starts[first : first + size]),
                features[first : first + size],
            )
            parts.append(
                torch.stack([model.probabilities(*batch) for model in self._models]).mean(0)
            )
        return starts / pipeline.fs, torch.cat(parts).cpu().numpy().astype(float)


def load(
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    device: str | torch.device = "cpu",
    trust: bool = False,
) -> Predictor:
    """Load a trained pipeline and model.

    Args:
        checkpoint: A run folder, its model.ckpt, or a file that `ModelCheckpoint` wrote. None is
            the shipped model.
        device: Where to run, such as "cpu" or "cuda".
        trust: Allow the checkpoint to build classes from outside emgdl, which runs their code.

    Example:
        >>> recording = emgdl.Recording(emgdl.simulate("myopathy").signal, fs=8000)
        >>> emgdl.load().predict(recording).label in ("healthy", "myopathy", "neuropathy")
        True
    """
    device, path = available_device(device), checkpoint_path(checkpoint)
    stored = Checkpoint.load(path, trust=trust)
    with naming_the_file(path):
        return Predictor(stored, device, trust)
