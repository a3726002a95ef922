"""Uncertainty, with the subject as the unit: windows of one person are not independent."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from emgdl.evaluation.metrics import rates
from emgdl.evaluation.voting import Calls

HEADLINE = ("accuracy", "balanced_accuracy", "macro_f1")
RESAMPLES = 2000
FLIPS = 5000
MIN_PER_CLASS = 2


@dataclass(frozen=True)
class Tally:
    """A row per subject: its class, and how often it got each call (the last is "no call")."""

    names: list[str]
    label: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, calls: Calls) -> "Tally":
        names, first, subject = np.unique(calls.subject, return_index=True, return_inverse=True)
        counts = np.zeros((len(names), calls.probabilities.shape[1] + 1), dtype=int)
        np.add.at(counts, (subject, calls.call), 1)
        return cls(names.tolist(), calls.label[first], counts)

    def scores(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The overall metrics, with the subjects weighted by (..., subjects) `weights`."""
        member = np.eye(self.counts.shape[1] - 1)[self.label].T  # (classes, subjects)
        if weights is not None:
            member = member * weights[..., None, :]
        overall, _ = rates(member @ self.counts)
        return overall

    def chance(self) -> dict[str, float]:
        """The best that guessing can expect."""
        totals = np.bincount(self.label, self.counts.sum(axis=1))
        even = 1 / int(np.count_nonzero(totals))
        return dict(zip(HEADLINE, (float(totals.max() / totals.sum()), even, even), strict=True))

    def shares(self, metric: str) -> np.ndarray:
        """What each subject contributes to the accuracy or the balanced accuracy."""
        right = self.counts[np.arange(len(self.label)), self.label]
        totals = np.bincount(self.label, self.counts.sum(axis=1))
        if metric == "accuracy":
            return right / totals.sum()
        return right / (totals[self.label] * np.count_nonzero(totals))


def intervals(tally: Tally) -> dict[str, list[float]] | None:
    """95% intervals of the headline metrics, or None if a class has too few subjects.

    Subjects are resampled within their class, one fewer than there are (Rao and Wu). Percentiles of
    that are too narrow for a dozen subjects, and have no width when all are right. So its variance
    gives an effective sample size for a Wilson interval, as Korn and Graubard do for surveys.
    """
    classes, sizes = np.unique(tally.label, return_counts=True)
    if sizes.min() < MIN_PER_CLASS:
        return None
    rng, weights = np.random.default_rng(0), np.empty((RESAMPLES, sizes.sum()))
    for label, n in zip(classes, sizes, strict=True):
        weights[:, tally.label == label] = (
            rng.multinomial(n - 1, [1 / n] * n, RESAMPLES) * n / (n - 1)
        )
    observed, resampled = tally.scores(), tally.scores(weights)
    t, found = stats.t.ppf(0.975, sizes.sum() - len(classes)), {}
    for name in HEADLINE:
        p, variance = float(observed[name]), resampled[name].var()
        n = p * (1 - p) / variance if variance > 1e-12 else sizes.sum()
        n = min(n, tally.counts.sum())
        centre, half = p + t**2 / (2 * n), t * np.sqrt(p * (1 - p) / n + (t / (2 * n)) ** 2)
        found[name] = [float(np.clip((centre + s * half) / (1 + t**2 / n), 0, 1)) for s in (-1, 1)]
    return found


def against_best(shares: Sequence[np.ndarray]) -> np.ndarray:
    """P-values that each run is as good as the best, from their shares over the same subjects.

    Each subject's differences have their signs flipped at random. A run is compared with the
    largest statistic over all pairs, which corrects for the number of comparisons and for the best
    having been chosen by looking.
    """
    table = np.array(shares)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (FLIPS, table.shape[1]))

    def scaled(differences: np.ndarray) -> np.ndarray:
        return differences / np.linalg.norm(differences, axis=-1, keepdims=True).clip(min=1e-12)

    largest = np.zeros(FLIPS)
    for first, second in itertools.combinations(table, 2):
        largest = np.maximum(largest, np.abs(signs @ scaled(first - second)))
    observed = scaled(table[table.sum(axis=1).argmax()] - table).sum(axis=1)
    return (1 + (largest >= observed[:, None] - 1e-9).sum(axis=1)) / (1 + FLIPS)
