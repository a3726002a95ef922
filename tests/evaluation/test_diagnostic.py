"""The measures of a diagnostic study against scikit-learn, and the operating point."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from emgdl.evaluation.decision import Decision
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.metrics import abnormal_rates, rates
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import THRESHOLD, pool
from emgdl.reports.figures import calibration

CLASSES = ["ALS", "healthy", "myopathy"]


def records(seed, people=30, threshold=None):
    """Three records of each person, whose probabilities are calibrated."""
    rng = np.random.default_rng(seed)
    label = np.arange(people).repeat(3) % 3
    probabilities = softmax(rng.normal(size=(len(label), 3)) + np.eye(3)[label], axis=1)
    table = pd.DataFrame({"label": label, "subject": np.arange(people).repeat(3)})
    table["record"] = table.index
    if threshold:
        table[THRESHOLD] = threshold
    return pool(table, probabilities, "mean", CLASSES)["record"]


@given(st.integers(0, 1000))
def test_each_measure_under_any_weights(seed):
    calls = records(seed)
    tally = Tally.of(calls, probabilities=True)
    by_subject = np.random.default_rng(seed).uniform(0.5, 2, 30)
    found = tally.scores(by_subject)
    weight = by_subject[tally.row]
    ill = calls.label != 1
    called_ill = calls.call != 1
    p = 1 - calls.probabilities[:, 1]
    slope = LogisticRegression(C=np.inf, tol=1e-9).fit(logit(p)[:, None], ill, weight).coef_.item()
    weighted = {"sample_weight": weight}
    expected = {
        "sensitivity/abnormal": metrics.recall_score(ill, called_ill, **weighted),
        "specificity/abnormal": metrics.recall_score(~ill, ~called_ill, **weighted),
        "ppv/abnormal": metrics.precision_score(ill, called_ill, **weighted),
        "npv/abnormal": metrics.precision_score(~ill, ~called_ill, **weighted),
        "npv/2": metrics.precision_score(calls.label != 2, calls.call != 2, **weighted),
        "auroc/abnormal": metrics.roc_auc_score(ill, p, **weighted),
        "average_precision/abnormal": metrics.average_precision_score(ill, p, **weighted),
        "brier/abnormal": metrics.brier_score_loss(ill, p, **weighted),
        "brier": metrics.brier_score_loss(calls.label, calls.probabilities, **weighted),
        "calibration_slope/abnormal": slope,
        "calibration_intercept/abnormal": brentq(
            lambda a: weight @ (ill - expit(a + logit(p))), -9, 9
        ),
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, abs=1e-4)


@pytest.mark.release
def test_the_intervals_hold_the_true_values():
    names = ["brier", "calibration_slope/abnormal", "npv/abnormal", "average_precision/abnormal"]
    truth = Tally.of(records(999, people=6000), probabilities=True).scores()
    held = []
    for seed in range(50):
        bounds = intervals(Tally.of(records(seed), probabilities=True))
        held.append([bounds[name][0] <= truth[name] <= bounds[name][1] for name in names])
    assert np.mean(held, axis=0).min() >= 0.88  # 95% of 50 falls below that once in a hundred


def test_separated_classes_have_no_slope():
    calls = records(0)
    calls.probabilities[:] = 0.1 + 0.7 * np.eye(3)[calls.label]
    assert np.isnan(Tally.of(calls, probabilities=True).scores()["calibration_slope/abnormal"])


@given(st.integers(0, 99), st.sampled_from(["sensitivity", "specificity"]), st.floats(0.5, 1))
def test_the_threshold_just_reaches_its_target(seed, measure, target):
    threshold = Decision(**{measure: target}).threshold(records(seed))
    reached = Tally.of(records(seed, threshold=threshold)).scores()[f"{measure}/abnormal"]
    assert target - 1e-9 <= reached < target + 1 / 30 + 1e-9


def test_a_missing_call_is_no_right_rejection():
    counts = np.array([[3, 1, 0, 4], [1, 5, 0, 2], [0, 1, 7, 0]])
    per_class = rates(counts)[1]
    assert per_class["specificity"] == pytest.approx([13 / 16, 10 / 16, 10 / 16])
    assert per_class["npv"] == pytest.approx([13 / 14, 10 / 11, 10 / 11])
    assert per_class["specificity"][0] == abnormal_rates(counts, 0)["sensitivity"]


def test_the_slopes_interval_shows_an_underconfident_model():
    calls = records(1)
    calls.probabilities[:] = calls.probabilities**0.2
    calls.probabilities[:] /= calls.probabilities.sum(axis=1, keepdims=True)
    tally = Tally.of(calls, probabilities=True)
    low, high = intervals(tally)["calibration_slope/abnormal"]
    assert 1 < low < tally.scores()["calibration_slope/abnormal"] < high


def test_the_calibrations_band_has_a_width_where_all_agree():
    calls = records(0)
    calls.probabilities[:] = 0.1 + 0.7 * np.eye(3)[calls.label]
    (band,) = calibration(calls, "record").axes[0].collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert ((heights > 0.5) & (heights < 0.99)).any()
