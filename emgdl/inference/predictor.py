"""Classifying new recordings with a checkpoint."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from emgdl.devices import available_device, without_autocast
from emgdl.dsp.lines import remove_lines
from emgdl.dsp.statistics import ratio
from emgdl.errors import require
from emgdl.evaluation.voting import is_close, vote
from emgdl.inference.judging import judged_stretches
from emgdl.io import as_recording
from emgdl.io.channel import Choice
from emgdl.models.checkpoint import Checkpoint, TrainedOn, checkpoint_path
from emgdl.models.loading import build_model, naming_the_file
from emgdl.pipeline import SignalPipeline
from emgdl.quality.choosing import NOT_CHOSEN, why_declined
from emgdl.quality.stretches import Stretch, rest_samples
from emgdl.recording import Recording

BATCH_SAMPLES = 1 << 18
NOTABLE_LINES = 0.02  # of the power that the filters leave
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
        stretches: The parts of the recording, each with its `start_s`, `stop_s` and `kind`,
            whether it was `used`, and if not, the `reason`.
    """

    label: str | None
    probabilities: dict[str, float]
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    start_s: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    window_probabilities: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    stretches: list[Stretch] = field(default_factory=list, repr=False)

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
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> Prediction:
        """Classify a recording, by its usable stretches of contraction.

        Args:
            recording: A `Recording`, or the path of a file.
            fs: For a file, its sampling rate in Hz, as in `emgdl.read`.
            unit: For a file, its unit, such as "uV".
            channel: For a file, the channel's name or position.
            start_s: Classify from this time on, instead of finding the stretches.
            stop_s: Likewise, up to this time.
        """
        recording = as_recording(recording, (fs, unit, channel), "predict")
        warnings = [*recording.warnings, *self._caveats]
        with without_autocast(self._device), without_autocast(torch.device("cpu")):
            stretches, doubts = judged_stretches(
                recording, self._pipeline, self._checkpoint.reference, start_s, stop_s
            )
            warnings += doubts
            if not (used := [stretch for stretch in stretches if stretch.used]):
                return Prediction(None, {}, why_declined(stretches), warnings, stretches=stretches)
            parts = [self._windows(recording, stretch, stretches, warnings) for stretch in used]
        starts, windows = (np.concatenate(column) for column in zip(*parts, strict=True))
        result = self._voted(windows, windows.argmax(axis=1), list(dict.fromkeys(warnings)))
        return replace(result, start_s=starts, window_probabilities=windows, stretches=stretches)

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
    def _windows(
        self, recording: Recording, stretch: Stretch, stretches: list[Stretch], warnings: list[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The start in seconds, and the probabilities, of each window in a stretch."""
        pipeline, fs, whole = self._pipeline, recording.fs, torch.from_numpy(recording.signal)
        raw = whole[None, slice(*stretch.samples(fs))].to(self._device)
        rest = rest_samples(stretches, fs)
        signal = pipeline.clean(raw, fs, rest=whole[slice(*rest)] if rest else None)
        signal = self._without_lines(signal, warnings)[0]
        # Where a found stretch ends is a little uncertain, and that must not cost it a window.
        found = len(stretches) > 1 and all(other.kind != NOT_CHOSEN for other in stretches)
        starts = pipeline.starts(len(signal), spread=found)
        features = pipeline.measure(signal, starts)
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
        return stretch.start_s + starts / pipeline.fs, torch.cat(parts).cpu().numpy().astype(float)

    def _without_lines(self, signal: Tensor, warnings: list[str]) -> Tensor:
        """Note hum that the pipeline has let through, and remove it if training saw none."""
        quiet = remove_lines(signal, self._pipeline.fs)
        share = float(ratio((signal - quiet).var(), signal.var()))
        if not share > NOTABLE_LINES:
            return signal
        spectrum = torch.fft.rfft((signal - quiet)[0]).abs()
        hz = int(spectrum.argmax()) * self._pipeline.fs / signal.shape[-1]
        found = f"{share:.0%} of its power is hum at {hz:.0f} Hz or other steady lines"
        # A model of format 1 keeps its old answers.
        if not self._pipeline.preprocess.mains_hz or self._checkpoint.shape is None:
            warnings.append(f"{found}, which this model does not filter out.")
            return signal
        warnings.append(f"{found}, which were removed.")
        return quiet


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
