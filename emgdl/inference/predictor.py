"""Classifying new recordings with a checkpoint."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emgdl.devices import available_device, without_autocast
from emgdl.dsp.lines import remove_lines
from emgdl.dsp.statistics import ratio
from emgdl.errors import require
from emgdl.evaluation.voting import is_close, vote
from emgdl.inference.judging import judged_stretches
from emgdl.inference.normals import NAMES, Comparison, Normals
from emgdl.inference.prediction import Prediction
from emgdl.io import ReadOptions, as_recording
from emgdl.io.channel import Choice
from emgdl.models.checkpoint import Checkpoint, TrainedOn, checkpoint_path
from emgdl.models.lab_aware import HEALTHY, NEEDS_MEASURES, LabAware
from emgdl.models.loading import build_model, naming_the_file
from emgdl.pipeline import SignalPipeline
from emgdl.quality.choosing import NOT_CHOSEN, why_declined
from emgdl.quality.stretches import Stretch, rest_samples
from emgdl.recording import Recording

BATCH_SAMPLES = 1 << 18
NOTABLE_LINES = 0.02  # of the power that the filters leave
RMS_OVER_NORMAL_PEAK = (0.01, 8)  # the accepted range; a slip of the unit leaves it
SIMULATED = "The model was trained on simulated data."
SHIPPED_DATA = "emglab + mendeley"
OTHER_LABORATORIES = (
    "This model knows two laboratories, and can be near chance on another's recordings. "
    "Use the shipped model with your normal values: emgdl normals FOLDER -o lab.json"
)
WITH_NORMALS = (
    "measure three healthy people with `emgdl normals FOLDER -o lab.json`, and pass "
    "--normals lab.json."
)
WITHOUT_NORMALS = (
    f"This model knows two laboratories, and is less accurate in others. There, {WITH_NORMALS}"
)
UNFAMILIAR = (
    "The call is uncertain: the signal is unlike the model's training recordings, so its size was "
    f"ignored. To mend that, {WITH_NORMALS}"
)
ENOUGH_PEOPLE = 3
FEW_PEOPLE = "The normal values rest on {} people, which is too few. Measure at least three."


class _Windows(NamedTuple):
    start_s: np.ndarray
    probabilities: np.ndarray  # (windows, classes)
    features: np.ndarray  # (windows, features)


class Predictor:
    """A trained pipeline and model. Get one from `emgdl.load`.

    Attributes:
        classes: The classes' names, in the order of the probabilities.
        window_s: The length of its windows, and so the shortest recording that it takes.
        trained_on: The training cohort's name (`data`), its numbers of `subjects` and `records`,
            and whether it is `simulated`.
        healthy_ranges: The 5-95% range of each measure of potentials in healthy training records.
        normals: The normal values that it classifies against, or None.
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
        self.normals: Normals | None = None
        self._reference = checkpoint.reference.copy()
        self._models = []
        for weights in checkpoint.members:
            with torch.random.fork_rng(devices=[]):  # loading leaves the caller's seed alone
                model = build_model(checkpoint.settings, self._pipeline.shape(len(self.classes)))
            model.trust = trust
            model.load_state_dict(weights)
            self._models.append(model.to(self._device).eval())
        self._lab_aware = [m for m in self._models if isinstance(m, LabAware) and m._has_measures]

    def predict(
        self,
        recording: Recording | str | os.PathLike[str],
        *,
        fs: float | None = None,
        unit: str | None = None,
        channel: Choice = None,
        block: int | None = None,
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> Prediction:
        """Classify a recording, by its usable stretches of contraction.

        Args:
            recording: A `Recording`, or the path of a file.
            fs: For a file, its sampling rate in Hz, as in `emgdl.read`.
            unit: For a file, its unit, such as "uV".
            channel: For a file, the channel's name or position.
            block: For a file with several blocks or sweeps, which one, from 0.
            start_s: Classify from this time on, instead of finding the stretches.
            stop_s: Likewise, up to this time.
        """
        recording = as_recording(recording, ReadOptions(fs, unit, channel, block), "predict")
        return self._predict(recording, start_s, stop_s)[0]

    def _predict(
        self, recording: Recording, start_s: float | None, stop_s: float | None
    ) -> tuple[Prediction, np.ndarray | None]:
        """Also gives the logs of the measures that normal values hold, if the model has them."""
        warnings = list(recording.warnings)
        with without_autocast(self._device), without_autocast(torch.device("cpu")):
            stretches, doubts = judged_stretches(
                recording, self._pipeline, self._reference, start_s, stop_s
            )
            warnings += doubts
            if not (used := [stretch for stretch in stretches if stretch.used]):
                warnings += self._caveats(unfamiliar=False)
                reason = why_declined(stretches)
                return Prediction(None, {}, reason, warnings, stretches=stretches), None
            parts = [self._windows(recording, stretch, stretches, warnings) for stretch in used]
        starts, windows, table = (np.concatenate(column) for column in zip(*parts, strict=True))
        features = torch.from_numpy(table).to(self._device)
        warnings = list(dict.fromkeys(warnings))
        result = self._voted(windows, windows.argmax(axis=1), warnings, self._unfamiliar(features))
        result = replace(result, start_s=starts, window_probabilities=windows, stretches=stretches)
        if not self._lab_aware:
            return result, None
        measures = self._lab_aware[0]._diagnostic(features).mean(dim=0).cpu().double().numpy()
        return replace(result, measures=self._compared(result, measures)), measures

    def pool(self, predictions: Sequence[Prediction]) -> Prediction:
        """One call for several recordings of one person. Declined ones are left out."""
        usable = [p for p in predictions if p.probabilities]
        if not usable:
            reason = "None of the recordings could be classified."
            return Prediction(None, {}, reason, self._caveats(unfamiliar=False))
        warnings = []
        if left_out := len(predictions) - len(usable):
            warnings.append(
                f"{left_out} of {len(predictions)} recordings were declined and left out."
            )
        probabilities = np.array([list(p.probabilities.values()) for p in usable])
        calls = np.array([[*self.classes, None].index(p.label) for p in usable])
        unfamiliar = 2 * sum(p.unfamiliar for p in usable) >= len(usable)
        result = self._voted(probabilities, calls, warnings, unfamiliar)
        if not all(p.measures for p in usable):
            return result
        logs = np.log([[measure.value for measure in p.measures] for p in usable])
        return replace(result, measures=self._compared(result, logs.mean(axis=0)))

    def _voted(
        self, probabilities: np.ndarray, calls: np.ndarray, warnings: list[str], unfamiliar: bool
    ) -> Prediction:
        mean, call = vote(probabilities, calls, self._checkpoint.settings["vote"])
        label = [*self.classes, None][call]
        reason = None if label else "No class has a majority, so the result is indeterminate."
        warnings = warnings + self._caveats(unfamiliar=unfamiliar)
        if label and is_close(mean):
            warnings.append("The call is uncertain: another class is nearly as likely.")
        by_class = dict(zip(self.classes, mean.tolist(), strict=True))
        return Prediction(label, by_class, reason, warnings, unfamiliar=unfamiliar)

    def _caveats(self, *, unfamiliar: bool) -> list[str]:
        caveats = [SIMULATED] if self.trained_on["simulated"] else []
        if self.normals:
            if self.normals.people < ENOUGH_PEOPLE:
                caveats.append(FEW_PEOPLE.format(self.normals.people))
        elif unfamiliar:
            caveats.append(UNFAMILIAR)
        elif self.trained_on["data"] == SHIPPED_DATA:
            caveats.append(WITHOUT_NORMALS if self._lab_aware else OTHER_LABORATORIES)
        return caveats

    def _unfamiliar(self, features: Tensor) -> bool:
        if self.normals or not self._lab_aware:
            return False
        votes = torch.stack([model._unfamiliar(features) for model in self._lab_aware])
        return bool(votes.float().mean() > 0.5)

    def _spread_of_measures(self) -> np.ndarray:
        """The SD of each measure's log between the records of a class."""
        require(self._lab_aware and HEALTHY in self.classes, NEEDS_MEASURES)
        return torch.stack([model._spread() for model in self._lab_aware]).mean(dim=0).cpu().numpy()

    def _use_normals(self, normals: Normals) -> None:
        require(self._lab_aware and HEALTHY in self.classes, NEEDS_MEASURES)
        normals._check_pipeline(self._checkpoint.settings)
        self.normals = normals
        peak_mv = normals.measures["peak_mv"].mean
        self._reference["rms_mv"] = [share * peak_mv for share in RMS_OVER_NORMAL_PEAK]
        for model in self._lab_aware:
            model._normals = torch.tensor(normals._log_means())

    def _compared(self, result: Prediction, logs: np.ndarray) -> list[Comparison]:
        if not self.normals:
            return []
        measures = torch.tensor(logs[None], dtype=torch.float32, device=self._device)
        evidence = torch.cat([model._evidence(measures) for model in self._lab_aware]).mean(dim=0)
        second, first = np.argsort(list(result.probabilities.values()))[-2:]
        healthy = self.classes.index(HEALTHY)
        support = evidence[first] - evidence[second if first == healthy else healthy]
        ranges = self.normals.measures
        return [
            Comparison(name, value, ranges[name].low, ranges[name].high, odds)
            for name, value, odds in zip(
                NAMES, np.exp(logs).tolist(), support.tolist(), strict=True
            )
        ]

    @torch.no_grad()
    def _windows(
        self, recording: Recording, stretch: Stretch, stretches: list[Stretch], warnings: list[str]
    ) -> _Windows:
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
            rows = slice(first, first + size)
            windows = pipeline.windows(signal, starts[rows])
            opinions = [model.probabilities(windows, features[rows]) for model in self._models]
            parts.append(torch.stack(opinions).mean(dim=0))
        probabilities = torch.cat(parts).cpu().numpy().astype(float)
        start_s = stretch.start_s + starts / pipeline.fs
        return _Windows(start_s, probabilities, features.cpu().numpy())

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
    normals: Normals | str | os.PathLike[str] | None = None,
) -> Predictor:
    """Load a trained pipeline and model.

    Args:
        checkpoint: A run folder, its model.ckpt, or a file that `ModelCheckpoint` wrote. None is
            the shipped model.
        device: Where to run, such as "cpu" or "cuda".
        trust: Allow the checkpoint to build classes from outside emgdl, which runs their code.
        normals: Your laboratory's normal values, from `emgdl.normals`, or their file.

    Examples:
        >>> recording = emgdl.Recording(emgdl.simulate("myopathy").signal, fs=8000)
        >>> emgdl.load().predict(recording).label in ("healthy", "myopathy", "neuropathy")
        True
    """
    device, path = available_device(device), checkpoint_path(checkpoint)
    stored = Checkpoint.load(path, trust=trust)
    with naming_the_file(path):
        predictor = Predictor(stored, device, trust)
    if normals is not None:
        predictor._use_normals(normals if isinstance(normals, Normals) else Normals.load(normals))
    return predictor
