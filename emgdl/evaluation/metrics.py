"""Metrics of one level's calls. What is undefined is None, never 0."""

from typing import Any

import numpy as np
import torch
from torchmetrics.functional import classification as tm

from emgdl.evaluation.voting import Calls

CALIBRATION_BINS = 10


def confusion(calls: Calls) -> np.ndarray:
    """(classes, classes + 1) counts: a row per true class, and a last column for "no call"."""
    size = calls.probabilities.shape[1] + 1
    counts = tm.multiclass_confusion_matrix(
        torch.tensor(calls.call), torch.tensor(calls.label), size
    )
    return counts[:-1].numpy()


def rates(counts: np.ndarray) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Overall and per-class figures of (..., classes, classes + 1) counts; NaN where undefined.

    Macro figures average over the classes that were tested.
    """
    right = np.diagonal(counts, axis1=-2, axis2=-1)
    actual, called = counts.sum(axis=-1), counts.sum(axis=-2)[..., :-1]
    total = actual.sum(axis=-1, keepdims=True)
    # A missing call is wrong, and no part of a predictive value.
    called_otherwise = called.sum(axis=-1, keepdims=True) - called
    rightly_rejected = called_otherwise - (actual - counts[..., -1] - right)

    def macro(values: np.ndarray) -> np.ndarray:
        return np.where(actual > 0, values, 0).sum(axis=-1) / (actual > 0).sum(axis=-1)

    with np.errstate(invalid="ignore", divide="ignore"):
        per_class = {
            "sensitivity": right / actual,
            "specificity": rightly_rejected / (total - actual),
            "precision": right / called,
            "ppv": right / called,
            "npv": rightly_rejected / called_otherwise,
            "f1": 2 * right / (actual + called),
            "false_rejection_rate": 1 - right / actual,
        }
        accuracy, by_luck = (right / total).sum(axis=-1), (actual * called / total**2).sum(axis=-1)
        overall = {
            "accuracy": accuracy,
            "balanced_accuracy": macro(per_class["sensitivity"]),
            "macro_f1": macro(per_class["f1"]),
            "macro_precision": macro(np.nan_to_num(per_class["precision"])),
            "macro_specificity": macro(per_class["specificity"]),
            "kappa": (accuracy - by_luck) / (1 - by_luck),
            "mcc": _matthews(counts, accuracy - by_luck),
        }
    return overall, per_class


def _matthews(counts: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Matthews' correlation. It is 0 if all calls are the same, and undefined with one class."""
    shares = counts / counts.sum(axis=(-2, -1), keepdims=True)
    of_labels, of_calls = (1 - np.square(shares.sum(axis=k)).sum(axis=-1) for k in (-1, -2))
    correlation = np.where(of_calls > 1e-12, covariance / np.sqrt(of_labels * of_calls), 0)
    return np.where(of_labels > 1e-12, correlation.clip(-1, 1), np.nan)


def abnormal_rates(counts: np.ndarray, healthy: int) -> dict[str, np.ndarray]:
    """Any disease against healthy. A missing call is wrong, and no part of a predictive value."""
    others = np.arange(counts.shape[-2]) != healthy
    well = counts[..., healthy, :]
    ill = counts[..., others, :].sum(axis=-2)
    found, false_alarms = (row[..., :-1][..., others].sum(axis=-1) for row in (ill, well))
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "sensitivity": found / ill.sum(axis=-1),
            "specificity": well[..., healthy] / well.sum(axis=-1),
            "ppv": found / (found + false_alarms),
            "npv": well[..., healthy] / (well[..., healthy] + ill[..., healthy]),
        }


def score(calls: Calls, classes: list[str]) -> dict[str, Any]:
    counts = confusion(calls)
    overall, per_class = rates(counts)
    total = len(calls.label)
    calls = calls.answered
    probabilities, label = torch.tensor(calls.probabilities).clamp(0, 1), torch.tensor(calls.label)
    per_class["auroc"] = np.array(
        [
            tm.binary_auroc(probabilities[:, k], label == k) if 0 < n < len(label) else np.nan
            for k, n in enumerate(np.bincount(calls.label, minlength=len(classes)))
        ]
    )
    overall["macro_auroc"] = per_class["auroc"][np.unique(calls.label)].mean()
    overall["calibration_error"] = tm.multiclass_calibration_error(
        probabilities, label, len(classes), n_bins=CALIBRATION_BINS
    ).numpy()
    sure = ~calls.is_close
    overall["uncertain_share"] = 1 - sure.mean()
    overall["accuracy_when_sure"] = np.mean(
        (calls.call == calls.label)[sure] if sure.any() else np.nan
    )
    return {
        "n": total,
        **{name: defined(value) for name, value in overall.items()},
        "per_class": {
            name: {"n": int(counts[k].sum())} | {key: defined(v[k]) for key, v in per_class.items()}
            for k, name in enumerate(classes)
        },
        "confusion_matrix": counts[:, :-1].tolist(),
        "indeterminate": counts[:, -1].tolist(),
    }


def accuracy_by_coverage(calls: Calls) -> tuple[np.ndarray, np.ndarray]:
    """The share answered, surest first, and the accuracy among those."""
    right = (calls.call == calls.label)[np.argsort(-calls.probabilities.max(axis=1), kind="stable")]
    answered = np.arange(1, len(right) + 1)
    return answered / len(right), right.cumsum() / answered


def defined(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None
