"""The paired test: a permutation test that exchanges the runs' calls within each subject."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import stats

from emgdl.evaluation.probabilities import ranking_influence, squared_errors
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Calls

FLIPS = 5000
_STEP = 1e-4  # of a subject's weight, for a derivative
_ROUNDING = 1e-9  # a smaller difference between two influences is none


def influences(tallies: Sequence[Tally], metric: str) -> np.ndarray:
    """(runs, subjects): how each subject's calls in each run move the score of all runs together.

    That common score stays the same if a subject's calls are exchanged between two runs, so the
    exchange only flips the sign of that subject's difference. A subject who does not count in the
    score, or has the same calls in both runs, has no difference.
    """
    person = tallies[0].person
    subjects = person.max() + 1
    if any(word in metric for word in ("auroc", "average_precision", "brier")):
        runs = [tally.calls for tally in tallies if tally.calls]
        ends = np.cumsum([len(calls.label) for calls in runs])
        by_run = zip(tallies, np.split(_of_calls(runs, metric), ends[:-1]), strict=True)
        return np.array([np.bincount(person[tally.row], own, subjects) for tally, own in by_run])
    label = np.tile(tallies[0].label, len(tallies))
    counts = np.concatenate([tally.counts for tally in tallies])
    together = Tally([], label, counts, healthy=tallies[0].healthy)
    steps = (np.kron(run, _STEP * np.eye(subjects)[:, person]) for run in np.eye(len(tallies)))
    raised = np.array([together.scores(1 + step)[metric] for step in steps])
    return (raised - together.scores()[metric]) / _STEP


def _of_calls(runs: list[Calls], metric: str) -> np.ndarray:
    """(calls of all runs,) influences on a measure of the probabilities. All runs weigh alike."""
    name, _, group = metric.removeprefix("macro_").partition("/")
    label = np.concatenate([calls.label for calls in runs])
    weights = np.concatenate([np.full(len(calls.label), 1 / len(calls.label)) for calls in runs])

    def of_class(k: int, sign: int = 1) -> np.ndarray:
        # Ranks within each run, as these measures do not depend on a run's calibration.
        ranks = [stats.rankdata(sign * calls.probabilities[:, k]) - 0.5 for calls in runs]
        score = np.concatenate([own / len(own) for own in ranks])
        return ranking_influence(name, score, (label == k) == (sign > 0), weights)

    if name == "brier":
        errors = np.concatenate([squared_errors(calls, abnormal=bool(group)) for calls in runs])
        return weights * (errors - np.average(errors, weights=weights))
    if group == "abnormal":
        assert runs[0].healthy is not None
        return of_class(runs[0].healthy, -1)
    return np.mean([of_class(k) for k in ([int(group)] if group else np.unique(label))], axis=0)


def against_best(table: np.ndarray, best: int) -> np.ndarray:
    """P-values that each run is as good as the best, from (runs, subjects) gains or influences.

    Each subject's differences have their signs flipped: in every way if few subjects differ, and
    otherwise at random. A run is compared with the largest statistic over all pairs, which corrects
    for the number of comparisons and for the best having been chosen by looking.
    """
    table = table[:, np.ptp(table, axis=0) > _ROUNDING]
    subjects = table.shape[1]
    if 2**subjects <= FLIPS:
        signs = 1.0 - 2 * (np.arange(2**subjects)[:, None] >> np.arange(subjects) & 1)
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (FLIPS, subjects))
        signs[0] = 1  # what was observed counts too

    def scaled(differences: np.ndarray) -> np.ndarray:
        differences = np.where(np.abs(differences) > _ROUNDING, differences, 0)
        return differences / np.linalg.norm(differences, axis=-1, keepdims=True).clip(min=_ROUNDING)

    largest = np.zeros(len(signs))
    for first, second in itertools.combinations(table, 2):
        largest = np.maximum(largest, np.abs(signs @ scaled(first - second)))
    observed = scaled(table[best] - table).sum(axis=1)
    return (largest >= observed[:, None] - 1e-3).mean(axis=1)  # the derivatives blur exact ties
