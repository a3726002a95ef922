"""Classifying new recordings with a checkpoint."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Annotated

import numpy as np
import torch
from pydantic import Field

from emgdl.checkpoint.format import Checkpoint, TrainedOn
from emgdl.denoise.contract import people_seen_by
from emgdl.errors import require
from emgdl.evaluation.conformal import kind_of_call
from emgdl.evaluation.voting import at_threshold, vote
from emgdl.inference.caveats import (
    CLOSE_CALL,
    NEAR_THRESHOLD,
    NONE_SURE,
    OTHERS_POSSIBLE,
    effect_of_normals,
    is_about_recorder,
    model_caveats,
    normals_mismatch_warnings,
    unstored_weights,
)
from emgdl.inference.ensemble import Ensemble
from emgdl.inference.module import PipelineModule, RunModule
from emgdl.inference.prediction import Prediction
from emgdl.io import ReadOptions, as_recording
from emgdl.io.channel import BlockChoice, Choice
from emgdl.models.stored import naming_the_file
from emgdl.normal_values.values import Normals
from emgdl.notices import notices
from emgdl.pipeline.batching import batch_samples, in_groups
from emgdl.pipeline.windowing import CleanedStretch, Windowing
from emgdl.quality.artefacts import warnings_on
from emgdl.quality.choosing import why_declined
from emgdl.quality.raw import RawSignal
from emgdl.quality.stretches import CONTRACTION, Stretch
from emgdl.recording import Recording
from emgdl.settings import checked
from emgdl.utils.devices import available_device
from emgdl.utils.healthy import healthy_among

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Predictor:
    """A trained pipeline and model. Get one from `emgdl.load`.

    Attributes:
        classes: The classes' names, in the order of the probabilities.
        window_s: The length of its windows, and so the shortest recording that it takes.
        trained_on: The training cohort's name (`data`), its numbers of `subjects` and `records`,
            and whether it is `simulated`.
        healthy_ranges: The 5-95% range of each measure of potentials in healthy training records.
        normals: The normal values that it classifies against, or None.
        decision: Its operating point's `measure`, `target` and `threshold`, or None.
        limits: By the kind of call, the probability from which each class is possible.
        version: Its name if it has one, a digest of its weights, and the emgdl that wrote them.
        models: Its LightningModules, one for each fold, whose probabilities it averages.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        device: str | torch.device = "cpu",
        trust: bool = False,
        normals: Normals | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        device = available_device(device)
        with naming_the_file(checkpoint.path):
            pipeline = checkpoint.pipeline()
            self._ensemble = Ensemble(checkpoint, device, trust=trust)
        reference = checkpoint.reference.copy()
        if normals:
            self._ensemble.use_normals(normals)
            if peak := normals.measures.get("peak_mv"):
                shares = checkpoint.rules["rms_over_normal_peak"]
                reference["rms_mv"] = [share * peak.mean for share in shares]
        self._windowing = Windowing(pipeline, reference, checkpoint.rules, device)
        self._checkpoint = checkpoint
        self._notes = notices("model", [*notes, *unstored_weights(pipeline.unstored)])
        self.classes = checkpoint.classes
        self.merged_labels = checkpoint.merged_labels
        self.window_s = pipeline.preprocess.window_s
        self.trained_on: TrainedOn = checkpoint.trained_on
        self.healthy_ranges: dict[str, list[float]] = reference["healthy"]
        self.normals = normals
        self.batch_samples = batch_samples(device)
        self.decision = checkpoint.decision
        self.limits = checkpoint.limits
        self.vote = checkpoint.settings["vote"]
        self.seen = checkpoint.seen  # digests, by which a test on the same people is recognised
        self.seen_by_denoisers = [seen] if (seen := people_seen_by(pipeline.denoiser)) else []
        self.models = self._ensemble.models

    @property
    def version(self) -> str:
        checkpoint = self._checkpoint
        weights = f"weights {checkpoint.whole_digest()[:8]}"
        return f"{checkpoint.name or 'unnamed'} ({weights}, emgdl {checkpoint.emgdl_version})"

    def predict(
        self,
        recording: Recording | str | os.PathLike[str],
        *,
        fs: float | None = None,
        unit: str | None = None,
        channel: Choice = None,
        block: BlockChoice = None,
        gain: float | None = None,
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> Prediction:
        """Classify a recording, by its usable stretches of contraction.

        Args:
            recording: A `Recording`, or the path of a file.
            fs: For a file, its sampling rate in Hz, as in `emgdl.read`.
            unit: For a file, its unit, such as "uV".
            channel: For a file, the channel's name or position.
            block: For a file with several blocks or sweeps, which one, from 0, or "all".
            gain: For a file that holds the voltage after an amplifier, its gain.
            start_s: Classify from this time on, instead of finding the stretches.
            stop_s: Likewise, up to this time.
        """
        recording = as_recording(recording, ReadOptions(fs, unit, channel, block, gain), "predict")
        return self.predict_all([recording], start_s=start_s, stop_s=stop_s)[0]

    def predict_all(
        self,
        recordings: Iterable[Recording | str | os.PathLike[str]],
        *,
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> list[Prediction]:
        """What `predict` gives for each recording. They are cleaned in batches."""
        results = []
        for group in self._in_groups(recordings):
            screened = [self._screened(recording, start_s, stop_s) for recording in group]
            jobs = [(one, stretches) for one, (stretches, _) in zip(group, screened, strict=True)]
            by_source = groupby(self._windowing.clean_in_turn(jobs), lambda piece: piece.source)
            called = {k: self._classified(pieces, *screened[k]) for k, pieces in by_source}
            for k, recording in enumerate(group):
                result = called.get(k) or self._declined(*screened[k])
                digest = hashlib.sha256(recording.signal.tobytes()).hexdigest()
                results.append(replace(result, digest=digest))
        return results

    def _in_groups(
        self, recordings: Iterable[Recording | str | os.PathLike[str]]
    ) -> Iterator[list[Recording]]:
        require(
            not isinstance(recordings, Recording | str | os.PathLike),
            "predict_all takes a list of recordings. For one, use predict.",
        )
        read = (as_recording(one, ReadOptions(), "predict_all") for one in recordings)
        return in_groups(read, lambda one: len(one.signal), self.batch_samples)

    def _declined(self, stretches: list[Stretch], warnings: list[str]) -> Prediction:
        warnings = notices("signal", warnings) + self.caveats()
        return Prediction(None, {}, why_declined(stretches), warnings, stretches=stretches)

    def _classified(
        self, pieces: Iterable[CleanedStretch], stretches: list[Stretch], warnings: list[str]
    ) -> Prediction:
        starts_s = []

        def cleaned() -> Iterator[CleanedStretch]:
            """Only the times and warnings are kept, so that the memory stays bounded."""
            for piece in pieces:
                starts_s.append(piece.start_s)
                warnings.extend(piece.warnings)
                yield piece

        windows, unfamiliar, measures, without_normals = self._ensemble.assess(
            self._windowing.batches(cleaned())
        )
        result = self._voted(windows, windows.argmax(axis=1), unfamiliar, measures, warnings)
        if without_normals is not None:
            result = self._with_effect_of_normals(result, without_normals.mean(axis=0))
        return replace(
            result,
            start_s=np.concatenate(starts_s),
            window_probabilities=windows,
            stretches=stretches,
        )

    def embed(
        self,
        recording: Recording | str | os.PathLike[str],
        *,
        fs: float | None = None,
        unit: str | None = None,
        channel: Choice = None,
        block: BlockChoice = None,
        gain: float | None = None,
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> np.ndarray:
        """(windows, width): what the models' last layers read, side by side.

        It takes the arguments of `predict`, and has a row for each of that result's windows.
        Normal values do not change it.
        """
        recording = as_recording(recording, ReadOptions(fs, unit, channel, block, gain), "embed")
        return self._ensemble.embed(self._batches(recording, start_s, stop_s, "embed"))

    def inputs(
        self, recording: Recording, *, start_s: float | None = None, stop_s: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the models read: cleaned windows (windows, time) in mV, and (windows, features).

        An exported network takes these. They have a row for each window of `predict`'s result.
        """
        recording = as_recording(recording, ReadOptions(), "inputs")
        signal, features = zip(*self._batches(recording, start_s, stop_s, "classify"), strict=True)
        return torch.cat(signal).cpu().numpy(), torch.cat(features).cpu().numpy()

    def module(self, fs: float, seconds: float) -> PipelineModule:
        """The whole pipeline as one `nn.Module`, which never reads a value back from its device.

        It maps raw (batch, time) contractions in mV to `probabilities`, `label` and `possible`, as
        `predict` does with `start_s` and `stop_s`. Finding and screening contractions stays
        outside it. A row that is not finite, or is constant for 20 ms, gets the label -1.

        Args:
            fs: The signals' sampling rate in Hz.
            seconds: Their length.
        """
        samples = round(checked("fs", fs, Positive) * checked("seconds", seconds, Positive))
        kind = kind_of_call(pooled=False, with_normals=bool(self.normals))
        return PipelineModule(
            self.run_modules(fs, samples),
            samples,
            self.classes,
            vote=self.vote,
            threshold=self.decision["threshold"] if self.decision else None,
            limits=self.limits.get(kind),
        ).to(self._windowing.device)

    def run_modules(self, fs: float, samples: int) -> list[RunModule]:
        return [RunModule(self._windowing, self._ensemble, fs, samples)]

    def unscreened(self, recording: Recording) -> Prediction:
        # What an exported file must equal: the whole recording is taken for a usable contraction.
        stretches = [Stretch(0, recording.duration_s, CONTRACTION, used=True)]
        return self._classified(self._windowing.clean(recording, stretches), stretches, [])

    def pool(self, predictions: Sequence[Prediction]) -> Prediction:
        """The mean call of one muscle's recordings, without the declined ones and exact copies.

        A mean hides a single abnormal recording. For a patient, use `emgdl.examine`, which also
        recognises cut, scaled and resampled copies.
        """
        called = [p for p in predictions if p.probabilities]
        # Different stretches of one recording are no copies.
        usable = [*{(p.digest or k, p.start_s.tobytes()): p for k, p in enumerate(called)}.values()]
        if not usable:
            reason = "None of the recordings could be classified."
            return Prediction(None, {}, reason, self.caveats())
        warnings = []
        if copies := len(called) - len(usable):
            warnings.append(f"{copies} of {len(predictions)} recordings were copies, and left out.")
        if left_out := len(predictions) - len(called):
            warnings.append(
                f"{left_out} of {len(predictions)} recordings were declined and left out."
            )
        measures = None
        if self.normals and all(p.measures for p in usable):
            measures = np.log([[m.value for m in p.measures] for p in usable]).mean(axis=0)
        result = self._combined(usable, measures, warnings, pooled=len(usable) > 1)
        sure = [p.label for p in usable if not p.uncertain]
        if result.label and not result.uncertain and result.label not in sure:
            return replace(result, doubted=True, warnings=[*result.warnings, NONE_SURE])
        return result

    def _combined(
        self,
        parts: Sequence[Prediction],
        log_measures: np.ndarray | None,
        warnings: list[str],
        *,
        pooled: bool = False,
    ) -> Prediction:
        """One call from several, of which none is declined."""
        probabilities = np.array([list(p.probabilities.values()) for p in parts])
        calls = np.array([[*self.classes, None].index(p.label) for p in parts])
        unfamiliar = 2 * sum(p.unfamiliar for p in parts) >= len(parts)
        if 2 * sum(p.unusual_recorder for p in parts) >= len(parts):
            warnings = [*warnings, *(w for p in parts for w in p.warnings if is_about_recorder(w))]
        result = self._voted(
            probabilities, calls, unfamiliar, log_measures, warnings, pooled=pooled
        )
        if self.normals and all(p.without_normals for p in parts):
            without = np.mean([list(p.without_normals.values()) for p in parts], axis=0)
            return self._with_effect_of_normals(result, without)
        return result

    def _batches(
        self, recording: Recording, start_s: float | None, stop_s: float | None, purpose: str
    ) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        stretches, _ = self._windowing.screen(recording, start_s, stop_s)
        require(
            any(stretch.used for stretch in stretches),
            f"{recording.name} has no windows to {purpose}. {why_declined(stretches)}",
        )
        return self._windowing.batches(self._windowing.clean_in_turn([(recording, stretches)]))

    def _screened(
        self, recording: Recording, start_s: float | None, stop_s: float | None
    ) -> tuple[list[Stretch], list[str]]:
        raw = RawSignal(recording.signal, recording.fs)
        stretches, noise_warnings = self._windowing.screen(recording, start_s, stop_s, raw)
        warnings = [*warnings_on(recording, raw=raw), *noise_warnings]
        return stretches, warnings + normals_mismatch_warnings(self.normals, recording.details)

    def _voted(
        self,
        probabilities: np.ndarray,
        calls: np.ndarray,
        unfamiliar: bool,
        log_measures: np.ndarray | None,
        warnings: list[str],
        *,
        pooled: bool = False,
    ) -> Prediction:
        mean, call = vote(probabilities, calls, self.vote)
        threshold = self.decision["threshold"] if self.decision else None
        if threshold:
            call = int(at_threshold(mean, healthy_among(self.classes), threshold).argmax())
        label = [*self.classes, None][call]
        result = Prediction(
            label,
            dict(zip(self.classes, mean.tolist(), strict=True)),
            None if label else "No class has a majority, so the result is indeterminate.",
            [*notices("signal", dict.fromkeys(warnings)), *self.caveats(unfamiliar=unfamiliar)],
            unfamiliar=unfamiliar,
            measures=[] if log_measures is None else self._ensemble.compare(log_measures, mean),
            doubted=bool(self.normals and self.normals.ill_controls),
            threshold=threshold,
            limits=self.limits.get(kind_of_call(pooled=pooled, with_normals=bool(self.normals))),
            unusual_recorder=any(map(is_about_recorder, warnings)),
        )
        if result.is_close and result.limits:
            result.warnings.append(OTHERS_POSSIBLE)
        elif result.is_close:
            result.warnings.append(NEAR_THRESHOLD if threshold else CLOSE_CALL)
        return result

    def _with_effect_of_normals(self, result: Prediction, without: np.ndarray) -> Prediction:
        by_class = dict(zip(self.classes, without.tolist(), strict=True))
        scores = at_threshold(without, healthy_among(self.classes), result.threshold)
        call = self.classes[scores.argmax()]
        effect = effect_of_normals(self._ensemble.describe_normals(), result.label, call, by_class)
        return replace(result, without_normals=by_class, normals_effect=effect)

    def caveats(self, *, unfamiliar: bool = False) -> list[str]:
        """The warnings about the model that come with every prediction."""
        takes_normals = self._ensemble.normals_kind is not None
        return self._notes + model_caveats(
            self._checkpoint, self.normals, takes_normals=takes_normals, unfamiliar=unfamiliar
        )
