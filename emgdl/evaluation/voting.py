"""Pooling windows into records, and records into subjects."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import torch
from torch import Tensor

from emgdl.utils.healthy import healthy_among

if TYPE_CHECKING:  # `emgdl decompose` needs this module, and starts sooner without pandas
    import pandas as pd

Array = TypeVar("Array", np.ndarray, Tensor)  # the rules of a call also run in an exported graph
Rule = Literal["mean", "majority"]
Level = Literal["window", "record", "subject"]
LEVELS: tuple[Level, ...] = ("window", "record", "subject")
THRESHOLD = "decision_threshold"  # a column of the windows, if a run has an operating point


@dataclass(frozen=True)
class Calls:
    """A row per window, record or subject. A `call` equal to the number of classes is no call.

    A subject whose muscles have different labels has a row for each label. The probabilities of a
    record that was declined are NaN.
    """

    probabilities: np.ndarray
    call: np.ndarray
    label: np.ndarray
    subject: np.ndarray
    name: np.ndarray
    threshold: np.ndarray | None = None  # of the probability of being abnormal
    healthy: int | None = None  # that class's position

    def rows(self, which: np.ndarray) -> "Calls":
        arrays = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    @property
    def is_answered(self) -> np.ndarray:
        return np.isfinite(self.probabilities).all(axis=1)

    @property
    def answered(self) -> "Calls":
        return self.rows(self.is_answered)

    @property
    def is_close(self) -> np.ndarray:
        scores = at_threshold(self.probabilities, self.healthy, self.threshold)
        return near_the_highest(scores).sum(axis=-1) > 1


def at_threshold(probabilities: Array, healthy: int | None, threshold: Any) -> Array:
    """Scores (..., classes) of which the highest is the call.

    That is the likeliest disease once the diseases' probabilities together reach the threshold.
    """
    if healthy is None or threshold is None:
        return probabilities
    xp = _library_of(probabilities)
    scores = [probabilities[..., k] for k in range(probabilities.shape[-1])]
    diseases = xp.stack(scores[:healthy] + scores[healthy + 1 :], axis=-1)
    share = highest(diseases)[..., 0] / diseases.sum(axis=-1).clip(min=1e-30)
    factor = xp.where(share > 0, share, 1) * threshold / (1 - threshold)
    scores[healthy] = scores[healthy] * factor
    return xp.stack(scores, axis=-1)


def highest(scores: Array) -> Array:
    """(..., classes) -> (..., 1)."""
    return _library_of(scores).amax(scores, axis=-1, keepdims=True)


def _library_of(x: np.ndarray | Tensor) -> Any:
    return torch if isinstance(x, Tensor) else np


def vote(probabilities: np.ndarray, calls: np.ndarray, rule: Rule) -> tuple[np.ndarray, int]:
    """The mean probabilities and the pooled call. A majority is more than half of the calls."""
    answered = np.isfinite(probabilities).all(axis=1)
    if not answered.any():
        return probabilities[0], probabilities.shape[1]
    mean = probabilities[answered].mean(axis=0)
    if rule == "mean":
        return mean, int(mean.argmax())
    counts = np.bincount(calls[answered])
    return mean, int(counts.argmax()) if 2 * counts.max() > answered.sum() else len(mean)


def near_the_highest(scores: Array) -> Array:
    """(..., classes): whether each scores more than half as high as the highest."""
    return 2 * scores > highest(scores)


def pool(
    windows: "pd.DataFrame", probabilities: np.ndarray, rule: Rule, classes: Sequence[str] = ()
) -> dict[str, Calls]:
    """The calls at each level, for a table of windows with `label`, `subject` and `record`."""
    label, subject, record = (windows[key].to_numpy() for key in ("label", "subject", "record"))
    threshold = windows[THRESHOLD].to_numpy(float) if THRESHOLD in windows else None
    healthy = healthy_among(classes)
    by_window = _decided(Calls(probabilities, label, label, subject, record, threshold, healthy))
    by_record = _grouped(by_window, by_window.name, rule)
    by_subject = _grouped(by_record, by_record.subject, rule)
    return {"window": by_window, "record": by_record, "subject": by_subject}


def _decided(calls: Calls) -> Calls:
    scores = at_threshold(calls.probabilities, calls.healthy, calls.threshold)
    return replace(calls, call=np.where(calls.is_answered, scores.argmax(axis=1), scores.shape[1]))


def _grouped(calls: Calls, keys: np.ndarray, rule: Rule) -> Calls:
    indices = defaultdict(list)
    for row, key in enumerate(zip(keys.tolist(), calls.label.tolist(), strict=True)):
        indices[key].append(row)
    groups = [indices[key] for key in sorted(indices)]
    means, called = zip(
        *(vote(calls.probabilities[rows], calls.call[rows], rule) for rows in groups), strict=True
    )
    first = np.array([rows[0] for rows in groups])
    pooled = replace(
        calls.rows(first), probabilities=np.array(means), call=np.array(called), name=keys[first]
    )
    if calls.threshold is None:
        return pooled
    thresholds = np.array([calls.threshold[rows].mean() for rows in groups])  # folds may differ
    return _decided(replace(pooled, threshold=thresholds))
