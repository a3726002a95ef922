"""An ensemble of runs, such as several seeds or several kinds of model."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from emgdl.checkpoint.format import Checkpoint
from emgdl.cohorts.digests import Seen
from emgdl.errors import listing, require
from emgdl.evaluation.conformal import mean_limits
from emgdl.inference.caveats import DOUBTS
from emgdl.inference.module import RunModule
from emgdl.inference.prediction import Prediction
from emgdl.inference.predictor import Predictor
from emgdl.recording import Recording


class AveragedPredictor(Predictor):
    """Several runs, each with its own pipeline. If one declines a recording, the average does."""

    def __init__(
        self, checkpoints: Sequence[Checkpoint], members: Sequence[Predictor], *, trust: bool
    ) -> None:
        super().__init__(merged_description(checkpoints), trust=trust)
        self._members = members
        self.models = [model for member in members for model in member.models]
        self.window_s = max(member.window_s for member in members)
        self.normals = members[0].normals
        self.seen = Seen(
            records=[digest for member in members for digest in member.seen["records"]],
            people=[digest for member in members for digest in member.seen["people"]],
            peaks=[digest for member in members for digest in member.seen.get("peaks", [])],
            complete=all(member.seen["complete"] for member in members),
        )
        self.seen_by_denoisers = [seen for member in members for seen in member.seen_by_denoisers]

    @property
    def version(self) -> str:
        return f"the mean of {' and '.join(member.version for member in self._members)}"

    def predict_all(
        self,
        recordings: Iterable[Recording | str | os.PathLike[str]],
        *,
        start_s: float | None = None,
        stop_s: float | None = None,
    ) -> list[Prediction]:
        results: list[Prediction] = []
        for group in self._in_groups(recordings):
            calls = [m.predict_all(group, start_s=start_s, stop_s=stop_s) for m in self._members]
            results += map(self._averaged, zip(*calls, strict=True))
        return results

    def _averaged(self, results: Sequence[Prediction]) -> Prediction:
        if declined := [result for result in results if not result.probabilities]:
            return declined[0]
        notes = [w for result in results for w in result.warnings if w not in DOUBTS]
        mean = self._combined(results, None, notes)
        mean = replace(mean, warnings=list(dict.fromkeys(mean.warnings)))
        # The windows are the first run's. From each other run, the nearest ones are taken.
        start_s = results[0].start_s
        windows = [
            result.window_probabilities[np.abs(result.start_s - start_s[:, None]).argmin(axis=1)]
            if not np.array_equal(result.start_s, start_s)
            else result.window_probabilities
            for result in results
        ]
        averaged = np.mean(windows, axis=0)
        return replace(
            mean,
            start_s=start_s,
            window_probabilities=averaged,
            stretches=results[0].stretches,
            digest=results[0].digest,
        )

    def embed(self, recording: Recording | str | os.PathLike[str], **options: Any) -> np.ndarray:
        parts = [member.embed(recording, **options) for member in self._members]
        require(
            len({len(part) for part in parts}) == 1,
            "These runs cut other windows, so their embeddings do not line up. Load each alone.",
        )
        return np.concatenate(parts, axis=1)

    def inputs(self, recording: Recording, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        first, *others = [member.inputs(recording, **options) for member in self._members]
        require(
            all(
                np.array_equal(*pair) for other in others for pair in zip(first, other, strict=True)
            ),
            "These runs have other pipelines, and so other inputs. Load each alone.",
        )
        return first

    def run_modules(self, fs: float, samples: int) -> list[RunModule]:
        return [run for member in self._members for run in member.run_modules(fs, samples)]

    def _with_effect_of_normals(self, result: Prediction, without: np.ndarray) -> Prediction:
        return replace(
            result, without_normals=dict(zip(self.classes, without.tolist(), strict=True))
        )


def merged_description(checkpoints: Sequence[Checkpoint]) -> Checkpoint:
    """One checkpoint that describes the average. Runs that cannot be averaged are refused."""
    first = checkpoints[0]
    for other in checkpoints[1:]:
        require(
            other.classes == first.classes,
            f"{first.path} has the classes {listing(first.classes)}, and {other.path} has "
            f"{listing(other.classes)}. Average only runs with the same classes.",
        )
    for checkpoint in checkpoints:
        require(
            checkpoint.settings["vote"] == "mean",
            f"{checkpoint.path} calls by a majority of its windows, which an average cannot obey. "
            "Load it alone, or train it with vote=mean.",
        )
    points = [checkpoint.decision for checkpoint in checkpoints]
    require(
        len({point and (point["measure"], point["target"]) for point in points}) == 1,
        "These runs have different operating points. Average runs with the same `decision`.",
    )
    decision = points[0] and points[0] | {"threshold": fmean(p["threshold"] for p in points)}
    largest = max(
        (checkpoint.trained_on for checkpoint in checkpoints), key=lambda t: t["subjects"]
    )
    simulated = any(checkpoint.trained_on["simulated"] for checkpoint in checkpoints)
    return replace(
        first,
        members=first.members[:1],
        trained_on=largest | {"simulated": simulated},
        decision=decision,
        limits=mean_limits([checkpoint.limits for checkpoint in checkpoints]),
    )
