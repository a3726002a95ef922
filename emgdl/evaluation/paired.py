"""The paired test: a permutation test that exchanges the runs' calls within each subject."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from emgdl.evaluation.intervals import weights_in_scores
from emgdl.evaluation.probabilities import ranking_influence, squared_errors
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Calls

FLIPS = 5000
_STEP = 1e-4  # of a subject's weight, for a derivative
_ROUNDING = 1e-9  # a smaller difference between two influences is none
_BLUR = 1e-3  # of a statistic: the derivatives blur exact ties
ALPHA = 0.05


class Difference(NamedTuple):
    """One run's score minus another's. The 95% interval excludes 0 exactly if p <= ALPHA."""

    value: float
    interval: list[float] | None = None
    p: float | None = None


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
    weights /= len(runs)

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


def differences(tallies: Sequence[Tally], metric: str, reference: int) -> list[Difference]:
    """Each run's score minus that of the `reference`. The score must be defined in all runs."""
    person = tallies[0].person
    weights = np.array([np.bincount(person, weights_in_scores(own)[metric]) for own in tallies])
    calls = np.bincount(person, tallies[0].counts.sum(axis=1))
    return paired_differences(
        len(tallies) * influences(tallies, metric),
        [float(tally.scores()[metric]) for tally in tallies],
        reference,
        weights / weights.sum(axis=1, keepdims=True),
        limit=2 if metric in ("mcc", "brier") else 1,
        calls=None if "brier" in metric else calls,
    )


def paired_differences(
    table: np.ndarray,
    scores: Sequence[float],
    reference: int,
    shares: np.ndarray,
    limit: float,
    calls: np.ndarray | None = None,
) -> list[Difference]:
    """Each run's score minus that of the `reference`, with the paired test and its interval.

    The interval holds each true difference that the test's statistic would not reject, once it has
    been taken from the subjects' differences. As in Tango's interval for paired proportions, the
    variance is that under the difference being tested, so runs that agree on everyone get a width.

    Args:
        table: (runs, subjects) what each subject adds to each score, up to a constant.
        scores: (runs,)
        reference: The position of the run that is subtracted.
        shares: (runs, subjects) how much each subject counts. A row sums to 1.
        limit: The largest difference that is possible.
        calls: (subjects,) how many calls each has, if the score counts right calls or pairs.
    """
    largest = _largest_statistics(table)
    critical = np.sort(largest)[-1 - int(ALPHA * len(largest))] + _BLUR
    candidates = limit * np.arange(-20_000, 20_001) / 20_000
    found = []
    for row, score, own_shares in zip(table, scores, shares, strict=True):
        value, each = score - scores[reference], row - table[reference]
        statistic = np.sign(value) * _scaled(each).sum()
        p = float(np.mean(largest >= statistic - _BLUR))

        share = (own_shares + shares[reference]) / 2
        each = each + (value - each.sum()) * share  # influences add up to it only roughly
        variance = each @ each - 2 * candidates * (each @ share) + candidates**2 * (share @ share)
        if calls is not None:  # a true difference needs at least this share of calls to differ
            differing = np.abs(candidates) / limit
            least = limit**2 * differing * (1 - differing) * (share**2 / calls).sum()
            variance = np.maximum(variance, least)

        # A few differing subjects give too low a critical value for other differences than 0.
        quantile = max(critical, stats.norm.ppf(1 - ALPHA / 2))
        at_zero = abs(value) / max(float(np.linalg.norm(each)), _ROUNDING)
        if p > ALPHA:
            quantile = max(quantile, at_zero + _BLUR)
        elif quantile >= at_zero:
            quantile = at_zero * critical / statistic
        is_held = (value - candidates) ** 2 <= quantile**2 * variance
        is_held = is_held | (candidates == 0) if p > ALPHA else is_held & (candidates * value > 0)
        held = np.append(candidates[is_held], value)
        is_unbounded = is_held[0] and is_held[-1]
        interval = None if is_unbounded else [float(held.min()), float(held.max())]
        found.append(Difference(value, interval, p))
    return found


def _largest_statistics(table: np.ndarray) -> np.ndarray:
    """(flips,) the statistic's distribution if all runs of the table are equally good.

    Each subject's differences have their signs flipped: in every way if few subjects differ, and
    otherwise at random. Taking the largest statistic over all pairs corrects for the number of
    comparisons, and for the best run having been chosen by looking.
    """
    table = table[:, np.ptp(table, axis=0) > _ROUNDING]
    subjects = table.shape[1]
    if 2**subjects <= FLIPS:
        signs = 1.0 - 2 * (np.arange(2**subjects)[:, None] >> np.arange(subjects) & 1)
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (FLIPS, subjects))
        signs[0] = 1  # what was observed counts too
    largest = np.zeros(len(signs))
    for first, second in itertools.combinations(table, 2):
        largest = np.maximum(largest, np.abs(signs @ _scaled(first - second)))
    return largest


def _scaled(each: np.ndarray) -> np.ndarray:
    """The subjects' differences, so that their sum is the test's statistic."""
    each = np.where(np.abs(each) > _ROUNDING, each, 0)
    return each / max(float(np.linalg.norm(each)), _ROUNDING)
