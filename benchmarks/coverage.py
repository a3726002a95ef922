"""The intervals and the paired test, on simulated people: python -m benchmarks.coverage"""

from collections.abc import Sequence
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import typer
from scipy.special import softmax

from benchmarks.common import SEEDS, publish, sized
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.measures import measure_named
from emgdl.evaluation.paired import differences
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Calls

TRIALS = sized(2000, 2)
MEASURE_TRIALS = sized(500, 2)
DIFFERENCE_TRIALS = sized(300, 2)
PEOPLE = (3, 5, 10, 30)  # in each class
CLASSES = ["healthy", "myopathy", "neuropathy"]
SEPARATION = 1.5  # of the true class's logit from the others', in SDs of the noise
MEASURES = [
    *["balanced_accuracy", "macro_f1", "auroc", "average_precision", "brier"],
    *["sensitivity", "specificity", "ppv", "npv", "calibration_slope", "calibration_intercept"],
]
DIFFERENCES = ["balanced_accuracy", "macro_f1", "mcc", "auroc", "brier", "sensitivity"]
STUDIES = [  # subjects in each class, calls for each, and the true score
    ((3, 3, 3), 20, 0.75),
    ((6, 6, 6), 20, 0.8),
    ((6, 6, 6), 400, 0.6),
    ((6, 6, 6), 1, 0.9),
    ((30, 30, 30), 2, 0.8),
    ((25, 3, 4), 20, 0.8),
    ((25, 3, 4), 400, 0.8),
    ((25, 3, 4), 1, 0.8),
    ((40, 10, 5), 20, 0.9),
]


def tally(
    rng: np.random.Generator, skill: np.ndarray, calls: int, sizes: Sequence[int] | None = None
) -> Tally:
    """People of three classes, each of whom is called rightly with their own probability."""
    people = np.arange(len(skill))
    label = people % 3 if sizes is None else np.repeat(range(3), sizes)
    right, counts = rng.binomial(calls, skill), np.zeros((len(skill), 4))
    counts[people, label], counts[people, (label + 1) % 3] = right, calls - right
    return Tally([], label, counts)


def coverage(
    sizes: Sequence[int], calls: int, truth: float, trials: int, seed: int
) -> tuple[float, float]:
    """The share of the intervals that hold the true score, and their mean width."""
    rng = np.random.default_rng(seed)
    bounds = []
    for _ in range(trials):
        skill = rng.beta(4 * truth, 4 * (1 - truth), sum(sizes))
        bounds.append((intervals(tally(rng, skill, calls, sizes)) or {})["balanced_accuracy"])
    low, high = np.transpose(bounds)
    return float(np.mean((low <= truth) & (truth <= high))), float(np.mean(high - low))


def false_alarms(runs: int, trials: int, seed: int) -> float:
    rng, alarms = np.random.default_rng(seed), 0
    for _ in range(trials):
        skill = rng.beta(3, 1, 18)
        alarms += (
            smallest_p([tally(rng, skill, 20) for _ in range(runs)], "balanced_accuracy") <= 0.05
        )
    return alarms / trials


def smallest_p(tallies: Sequence[Tally], key: str) -> float:
    best = int(np.argmax([own.scores()[key] for own in tallies]))
    return min(own.p or 1 for own in differences(tallies, key, best))


def equal_runs(
    rng: np.random.Generator, sizes: Sequence[int], runs: int, records: int = 2
) -> list[Calls]:
    """Calibrated calls, whose noise is in equal parts the person's, the run's and the record's."""
    subject = np.arange(sum(sizes)).repeat(records)
    label = np.repeat(range(3), sizes)[subject]
    shape = (sum(sizes), 3)
    noise = (rng.normal(size=shape) + rng.normal(size=(runs, *shape)))[:, subject]
    noise = (noise + rng.normal(size=noise.shape)) / np.sqrt(3)
    probabilities = softmax(SEPARATION * (noise + SEPARATION * np.eye(3)[label]), axis=-1)
    return [Calls(p, p.argmax(axis=1), label, subject, subject, healthy=0) for p in probabilities]


@patch("emgdl.evaluation.intervals.RESAMPLES", 300)  # enough for a variance, and much faster
def by_measure(sizes: Sequence[int], trials: int, seed: int) -> dict[str, tuple[float, float]]:
    """For each measure, the share of its intervals that hold the truth, and its false alarms."""
    rng = np.random.default_rng(seed)
    measures = {name: measure_named(name, CLASSES) for name in MEASURES}
    (population,) = equal_runs(rng, [n * 30_000 // sum(sizes) for n in sizes], 1)
    truth = Tally.of(population, probabilities=True).scores()
    # The classes are equally hard, and a tally of this many people has no room for their pairs.
    truth |= dict.fromkeys(("macro_auroc", "auroc/1"), truth["auroc/abnormal"])
    held: dict[str, list[bool]] = {name: [] for name in measures}
    alarms = dict.fromkeys(measures, 0)
    for _ in range(trials):
        runs = [Tally.of(own, auroc=True, probabilities=True) for own in equal_runs(rng, sizes, 2)]
        bounds = intervals(runs[0], per_class=True) or {}
        for name, (key, _, better) in measures.items():
            if key in bounds:
                held[name].append(bool(bounds[key][0] <= truth[key] <= bounds[key][1]))
            if better and key in bounds:
                alarms[name] += smallest_p(runs, key) <= 0.05
    return {
        name: (float(np.mean(own or np.nan)), alarms[name] / trials) for name, own in held.items()
    }


def unequal_runs(
    rng: np.random.Generator, sizes: Sequence[int], records: int, worse: float
) -> list[Calls]:
    """Two runs. In the second, the true class's logit is lower by `worse` SDs of the noise."""
    first, second = equal_runs(rng, sizes, 2, records)
    logits = np.log(second.probabilities) - SEPARATION * worse * np.eye(3)[second.label]
    return [first, replace(second, probabilities=softmax(logits, -1), call=logits.argmax(-1))]


def difference_coverage(
    sizes: Sequence[int], records: int, trials: int, seed: int, worse: float = 0.5
) -> dict[str, float]:
    """For each measure, the share of the differences' intervals that hold the true difference."""
    rng = np.random.default_rng(seed)
    keys = {name: measure_named(name, CLASSES).key for name in DIFFERENCES}
    many = unequal_runs(rng, [n * 30_000 // sum(sizes) for n in sizes], records, worse)
    first, second = (Tally.of(own, probabilities=True).scores() for own in many)
    truth = {key: second[key] - first[key] for key in first}
    truth["macro_auroc"] = truth["auroc/abnormal"]  # as in `by_measure`
    held: dict[str, list[bool]] = {name: [] for name in keys}
    for _ in range(trials):
        runs = unequal_runs(rng, sizes, records, worse)
        tallies = [Tally.of(own, auroc=True, probabilities=True) for own in runs]
        for name, key in keys.items():
            if interval := differences(tallies, key, 0)[1].interval:
                held[name].append(bool(interval[0] <= truth[key] <= interval[1]))
    return {name: float(np.mean(own or np.nan)) for name, own in held.items()}


def main(write: bool = False) -> None:
    header = ["subjects by class", "calls for each", "true score", "intervals that hold it"]
    header.append("mean width")
    rows: list[list[object]] = []
    for sizes, calls, truth in STUDIES:
        held, width = coverage(sizes, calls, truth, TRIALS, SEEDS[0])
        rows.append([", ".join(map(str, sizes)), calls, truth, f"{held:.1%}", f"{width:.2f}"])
    publish("methods.md", "coverage", header, rows, write)
    rows = [[runs, f"{false_alarms(runs, TRIALS, SEEDS[0]):.1%}"] for runs in (2, 6)]
    publish("methods.md", "alarms", ["equally good runs", "false alarms at p = 0.05"], rows, write)
    found = [by_measure([n] * 3, MEASURE_TRIALS, SEEDS[0]) for n in PEOPLE]
    rows = []
    for name in MEASURES:
        form = "{:.0%}, {:.0%}" if measure_named(name, CLASSES).better else "{:.0%}"
        rows.append([f"`{name}`", *(form.format(*own[name]) for own in found)])
    publish("methods.md", "measures", ["people per class", *map(str, PEOPLE)], rows, write)
    shares = [difference_coverage([n] * 3, 2, DIFFERENCE_TRIALS, SEEDS[0]) for n in PEOPLE]
    rows = [[f"`{name}`", *(f"{own[name]:.0%}" for own in shares)] for name in DIFFERENCES]
    publish("methods.md", "differences", ["people per class", *map(str, PEOPLE)], rows, write)


if __name__ == "__main__":
    typer.run(main)
