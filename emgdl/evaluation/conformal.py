"""The classes that a call cannot rule out, by class-conditional conformal prediction.

A class is possible when its probability reaches a limit that 95% of its own cases reach. Each
person counts once, however many records they have (Lee, Barber and Willett, 2023).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgdl.evaluation.voting import Array, Calls, highest, near_the_highest

MISSED_SHARE = 0.05
MIN_PEOPLE = round(1 / MISSED_SHARE) - 1  # of each class; with fewer, nothing could be ruled out
CONFORMAL, TWICE_AS_LIKELY = "conformal", "twice as likely"

# By the kind of call, a limit for each class.
Limits = dict[str, list[float]]


def kind_of_call(*, pooled: bool, with_normals: bool) -> str:
    return ("muscle" if pooled else "record") + (" with normals" if with_normals else "")


def class_limits(calls: Calls) -> list[float] | None:
    """From calls on people who were not trained on. None if a class has too few of them."""
    limits = []
    for k in range(calls.probabilities.shape[1]):
        own = calls.answered.rows(calls.answered.label == k)
        people, person, records = np.unique(own.subject, return_inverse=True, return_counts=True)
        if len(people) < MIN_PEOPLE:
            return None
        order = own.probabilities[:, k].argsort()
        weight = 1 / records[person][order]
        # The next person counts too, and may lie below all of these.
        share_below = (1 + weight.cumsum() - weight) / (len(people) + 1)
        limits.append(float(own.probabilities[order, k][share_below <= MISSED_SHARE + 1e-9][-1]))
    return limits


def mean_limits(several: Sequence[Limits]) -> Limits:
    """For the average of several models, of the kinds of call for which each has limits."""
    kinds = [kind for kind in several[0] if all(kind in limits for limits in several)]
    return {kind: np.mean([limits[kind] for limits in several], axis=0).tolist() for kind in kinds}


def possible_classes(probabilities: Array, scores: Array, limits: Any) -> Array:
    """(..., classes) booleans. The class with the highest of the `scores` is always possible.

    Without limits, a class is possible if it scores more than half as high as that one.
    """
    if limits is None:
        return near_the_highest(scores)
    return (probabilities >= limits) | (scores == highest(scores))


def sure_calls(calls: Calls, possible: np.ndarray, classes: list[str], rule: str) -> dict[str, Any]:
    """Each class's coverage, and how many calls are sure and wrong.

    A declined record rules out nothing, so it is covered, and not sure.
    """
    rows = np.arange(len(calls.label))
    covered = possible[rows, calls.label] | ~calls.is_answered
    sure = (possible.sum(axis=1) == 1) & (calls.call < len(classes))
    ill = calls.label != calls.healthy if calls.healthy is not None else rows < 0
    return {
        "rule": rule,
        "coverage": {name: _share(covered[calls.label == k]) for k, name in enumerate(classes)},
        "sure_share": _share(sure),
        "wrong_when_sure": _share((calls.call != calls.label)[sure]),
        "ill_surely_healthy": _share((sure & (calls.call == calls.healthy))[ill]),
    }


def _share(flags: np.ndarray) -> float | None:
    return float(flags.mean()) if len(flags) else None
