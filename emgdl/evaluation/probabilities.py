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
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = {"brier": weights @ squared_errors(calls) / weights.sum(axis=-1)}
        for k in range(classes):
            ranked = _ranked(calls.probabilities[:, k], truth[:, k], weights)
            scores[f"average_precision/{k}"] = _average_precision(*ranked)
        tested = [scores[f"average_precision/{k}"] for k in np.unique(calls.label)]
        scores["macro_average_precision"] = np.mean(tested, axis=0)
        if calls.healthy is not None:
            scores |= _of_abnormal(calls, weights)
    return scores


def squared_errors(calls: Calls, *, abnormal: bool = False) -> np.ndarray:
    """(calls,) Brier's score of each call: over all classes, or for abnormal against healthy."""
    classes = calls.probabilities.shape[1]
    squares = np.square(calls.probabilities - np.eye(classes)[calls.label])
    if abnormal:
        return squares[:, calls.healthy]
    return squares.sum(axis=1) / (2 if classes == 2 else 1)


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
        "brier/abnormal": weights @ squared_errors(calls, abnormal=True) / weights.sum(axis=-1),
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


def net_benefit(score: np.ndarray, truth: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """(thresholds,) true positives per call, less the false ones times the threshold's odds."""
    positive = score >= thresholds[:, None]
    true, false = ((positive & side).mean(axis=1) for side in (truth, ~truth))
    return true - false * thresholds / (1 - thresholds)


def ranking_influence(
    measure: str, score: np.ndarray, truth: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(calls,) derivatives of "auroc" or "average_precision" by each call's log weight."""
    true, false = _ranked(score, truth, weights)
    new_true, new_false = np.diff([true, false], prepend=0)
    if measure == "auroc":
        outranked = 1 - (false - new_false / 2) / false[-1]
        area = outranked @ new_true / true[-1]
        if_true = (outranked - area) / true[-1]
        if_false = ((true - new_true / 2) / true[-1] - area) / false[-1]
    else:
        precision = true / (true + false)
        # A call is also counted in the precision at every lower threshold.
        changes = np.array([1 - precision, -precision]) * new_true / (true + false)
        if_true, if_false = changes[:, ::-1].cumsum(axis=1)[:, ::-1] / true[-1]
        if_true += (precision - _average_precision(true, false)) / true[-1]
    threshold = np.unique(-score, return_inverse=True)[1]
    return weights * np.where(truth, if_true[threshold], if_false[threshold])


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
