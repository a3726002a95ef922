"""What each subject adds to a score, so that subjects can be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emgdl.evaluation.metrics import abnormal_rates, rates
from emgdl.evaluation.probabilities import probability_scores
from emgdl.evaluation.voting import Calls

HEADLINE = ("accuracy", "balanced_accuracy", "macro_f1")


@dataclass(frozen=True)
class Tally:
    """A row per subject: its class, and how often it got each call (the last is "no call").

    A subject whose muscles have different labels has a row for each, under the same name.

    For AUROC, `pairs[r, s]` counts the pairs of a call in row r and one in row s, of another class.
    `wins[r, s]` counts those in which the first gives r's class the higher probability.

    With `healthy`, the scores include abnormal against healthy. With the `calls` themselves, and
    the `row` of each, they include the measures of the probabilities.
    """

    names: list[str]
    label: np.ndarray
    counts: np.ndarray
    pairs: np.ndarray | None = None
    wins: np.ndarray | None = None
    healthy: int | None = None
    calls: Calls | None = None
    row: np.ndarray | None = None

    @classmethod
    def of(cls, calls: Calls, *, auroc: bool = False, probabilities: bool = False) -> "Tally":
        classes = calls.probabilities.shape[1]
        _, subject = np.unique(calls.subject, return_inverse=True)
        pair = subject * classes + calls.label
        _, first, row = np.unique(pair, return_index=True, return_inverse=True)
        counts = np.zeros((len(first), classes + 1), dtype=int)
        np.add.at(counts, (row, calls.call), 1)
        label = calls.label[first]
        tally = cls(calls.subject[first].tolist(), label, counts, healthy=calls.healthy)
        row = row[calls.is_answered]
        if auroc:
            differ = label[:, None] != label
            sizes = np.bincount(row, minlength=len(label))
            wins = _wins(calls.answered, row, len(label))
            tally = replace(tally, pairs=np.outer(sizes, sizes) * differ, wins=wins * differ)
        return (
            replace(tally, calls=calls.answered, row=row) if probabilities and len(row) else tally
        )

    @classmethod
    def pooled(cls, tallies: Sequence["Tally"]) -> "Tally":
        """Each subject's calls, averaged over the runs that scored it."""
        keys = [list(zip(tally.names, tally.label.tolist(), strict=True)) for tally in tallies]
        rows = {key: k for k, key in enumerate(sorted(set().union(*keys)))}
        counts = np.zeros((len(rows), tallies[0].counts.shape[1]))
        runs = np.zeros((len(rows), 1))
        pairs = wins = None
        if tallies[0].wins is not None:
            pairs, wins = np.zeros((2, len(rows), len(rows)))
        of_calls = []
        for tally, own in zip(tallies, keys, strict=True):
            at = [rows[key] for key in own]
            if tally.calls is not None:
                of_calls.append((tally.calls, np.array(at)[tally.row]))
            counts[at] += tally.counts
            runs[at] += 1
            if pairs is not None and wins is not None:
                assert tally.pairs is not None
                assert tally.wins is not None
                pairs[np.ix_(at, at)] += tally.pairs
                wins[np.ix_(at, at)] += tally.wins
        label = np.array([label for _, label in rows])
        names = [name for name, _ in rows]
        pooled = cls(names, label, counts / runs, pairs, wins, tallies[0].healthy)
        if len(of_calls) < len(tallies):
            return pooled
        fields = ("probabilities", "label")
        joined: Any = {
            k: np.concatenate([getattr(calls, k) for calls, _ in of_calls]) for k in fields
        }
        row = np.concatenate([own for _, own in of_calls])
        return replace(pooled, calls=replace(of_calls[0][0], **joined), row=row)

    @property
    def person(self) -> np.ndarray:
        """(rows,) each row's subject, numbered from 0. Without names, each row is a subject."""
        numbers: dict[object, int] = {}
        names = self.names or range(len(self.label))
        return np.array([numbers.setdefault(name, len(numbers)) for name in names])

    def scores(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The metrics, with the rows weighted by (..., rows) `weights`; NaN where undefined.

        Those of one class have keys such as "sensitivity/0", and likewise "sensitivity/abnormal".
        """
        weights = np.ones(len(self.label)) if weights is None else weights
        member = np.eye(self.counts.shape[1] - 1)[self.label]  # (rows, classes)
        counts = (member.T * weights[..., None, :]) @ self.counts
        overall, per_class = rates(counts)
        if self.healthy is not None:
            overall |= {f"{k}/abnormal": v for k, v in abnormal_rates(counts, self.healthy).items()}
        if self.calls is not None:
            overall |= probability_scores(self.calls, weights[..., self.row])
        if self.pairs is not None and self.wins is not None:
            wins, pairs = ((weights @ m.T * weights) @ member for m in (self.wins, self.pairs))
            with np.errstate(invalid="ignore"):
                per_class["auroc"] = wins / pairs
            overall["macro_auroc"] = per_class["auroc"][..., np.unique(self.label)].mean(axis=-1)
        for name, values in per_class.items():
            overall |= {f"{name}/{k}": values[..., k] for k in range(member.shape[1])}
        return overall

    def chance(self) -> dict[str, float]:
        """The best that guessing can expect."""
        totals = np.bincount(self.label, self.counts.sum(axis=1))
        even = 1 / int(np.count_nonzero(totals))
        return dict(zip(HEADLINE, (float(totals.max() / totals.sum()), even, even), strict=True))


def _wins(calls: Calls, row: np.ndarray, rows: int) -> np.ndarray:
    """(rows, rows), as in `Tally`. A tie counts half."""
    wins = np.zeros((rows, rows))
    for k in np.unique(calls.label):
        positive = calls.label == k
        order = calls.probabilities[positive, k].argsort()
        scores = calls.probabilities[positive, k][order]
        own_rows = row[positive][order]
        for other in np.unique(row[~positive]):
            rivals = np.sort(calls.probabilities[row == other, k])
            beaten = rivals.searchsorted(scores, "left") + rivals.searchsorted(scores, "right")
            wins[:, other] += np.bincount(own_rows, beaten / 2, rows)
    return wins
