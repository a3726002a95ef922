"""Measures of predicted probabilities, for many weightings of the calls at once.

torchmetrics and scikit-learn take one weighting at a time, and an interval needs thousands. Each
function takes (..., calls) `weights`, and gives (...) values, which are NaN where undefined.
"""

import numpy as np
from scipy.special import expit, logit

from emgdl.evaluation.voting import Calls

NEWTON_STEPS = 25
STEEPEST = 30  # beyond it the classes are separated, and the slope has no finite estimate


def probability_scores(calls: Calls, weights: np.ndarray) -> dict[str, np.ndarray]:
    classes = calls.probabilities.shape[1]
    truth = calls.label[:, None] == np.arange(classes)
    squares = np.square(calls.probabilities - truth).sum(axis=1) / (2 if classes == 2 else 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = {"brier": weights @ squares / weights.sum(axis=-1)}
        for k in range(classes):
            ranked = _ranked(calls.probabilities[:, k], truth[:, k], weights)
            scores[f"average_precision/{k}"] = _average_precision(*ranked)
        tested = [scores[f"average_precision/{k}"] for k in np.unique(calls.label)]
        scores["macro_average_precision"] = np.mean(tested, axis=0)
        if calls.healthy is not None:
            scores |= _of_abnormal(calls, weights)
    return scores


def _of_abnormal(calls: Calls, weights: np.ndarray) -> dict[str, np.ndarray]:
    p = (1 - calls.probabilities[:, calls.healthy]).clip(1e-6, 1 - 1e-6)
    truth = calls.label != calls.healthy
    true, false = _ranked(p, truth, weights)
    area = np.trapezoid(_from_zero(true), _from_zero(false), axis=-1)
    log_odds = logit(p)
    ones = np.ones_like(p)
    return {
        "auroc/abnormal": area / (true[..., -1] * false[..., -1]),
        "average_precision/abnormal": _average_precision(true, false),
        "brier/abnormal": weights @ np.square(p - truth) / weights.sum(axis=-1),
        "calibration_slope/abnormal": _logistic(np.stack([log_odds, ones]), 0 * p, truth, weights),
        "calibration_intercept/abnormal": _logistic(ones[None], log_odds, truth, weights),
    }


def _ranked(score: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The true and the false positives (..., thresholds), from the highest threshold down."""
    order = np.argsort(-score, kind="stable")
    last_of_ties = np.append(np.diff(score[order]) != 0, True)
    return tuple(
        (weights * side)[..., order].cumsum(axis=-1)[..., last_of_ties] for side in (truth, ~truth)
    )


def curves(score: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The `sensitivity`, `false_positive_rate` and `precision` at each threshold."""
    true, false = _ranked(score, truth, weights)
    with np.errstate(invalid="ignore"):
        return {
            "sensitivity": true / true[..., -1:],
            "false_positive_rate": false / false[..., -1:],
            "precision": true / (true + false),
        }


def _from_zero(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([0 * counts[..., :1], counts], axis=-1)


def _average_precision(true: np.ndarray, false: np.ndarray) -> np.ndarray:
    precision = true / (true + false).clip(min=1e-12)
    return (np.diff(true, prepend=0) * precision).sum(axis=-1) / true[..., -1]


def _logistic(x: np.ndarray, offset: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The first coefficient of a logistic regression on (columns, calls) `x`, by Newton's steps."""
    shape = weights.shape[:-1]
    weights = weights.reshape(-1, len(y))
    products = (x[:, None] * x).reshape(-1, len(y)).T
    beta = np.zeros((len(weights), len(x)))
    moving = np.arange(len(weights))
    for _ in range(NEWTON_STEPS):
        p = expit(offset + beta[moving] @ x)
        own = weights[moving]
        hessian = (own * p * (1 - p) @ products).reshape(-1, len(x), len(x)) + 1e-9 * np.eye(len(x))
        step = np.linalg.solve(hessian, (own * (y - p) @ x.T)[..., None])[..., 0]
        size = np.abs(step).max(axis=1)
        beta[moving] += step / np.maximum(1, size / 2)[:, None]
        moving = moving[size > 1e-6]
    beta[moving] = np.nan
    return np.where(np.abs(beta[:, 0]) < STEEPEST, beta[:, 0], np.nan).reshape(shape)
