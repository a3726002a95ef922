import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as sk

from emgdl.evaluation.metrics import rates, score
from emgdl.evaluation.voting import Calls, pool

CLASSES = ["a", "b", "c"]


def calls(label, probabilities):
    names = np.arange(len(label))
    return Calls(probabilities, probabilities.argmax(axis=1), label, names, names)


@pytest.mark.filterwarnings("ignore:y_pred contains")
@given(st.integers(0, 999), st.sampled_from([[0, 1, 2], [0, 2]]))
def test_metrics_agree_with_scikit_learn(seed, present):
    rng = np.random.default_rng(seed)
    y = np.array([*present, *rng.choice(present, 40)])
    p = rng.dirichlet([1, 1, 1], len(y)) * 0.8 + 0.2 * np.eye(3)[y]
    ours, called = score(calls(y, p), CLASSES), p.argmax(axis=1)
    macro = {"labels": present, "average": "macro", "zero_division": 0}
    bins = pd.DataFrame({"gap": (called == y) - p.max(axis=1)}).groupby(p.max(axis=1) // 0.1)
    expected = {
        "accuracy": sk.accuracy_score(y, called),
        "balanced_accuracy": sk.balanced_accuracy_score(y, called),
        "macro_f1": sk.f1_score(y, called, **macro),
        "macro_precision": sk.precision_score(y, called, **macro),
        "macro_specificity": np.mean([sk.recall_score(y != k, called != k) for k in present]),
        "kappa": sk.cohen_kappa_score(y, called),
        "mcc": sk.matthews_corrcoef(y, called),
        "macro_auroc": np.mean([sk.roc_auc_score(y == k, p[:, k]) for k in present]),
        "calibration_error": bins["gap"].sum().abs().sum() / len(y),
    }
    assert {name: ours[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert ours["confusion_matrix"] == sk.confusion_matrix(y, called, labels=[0, 1, 2]).tolist()
    undefined = [
        ours["per_class"]["b"][name] is None
        for name in ("auroc", "sensitivity", "false_rejection_rate")
    ]
    assert undefined == [1 not in present] * 3


def test_mcc_with_missing_calls_one_call_for_all_and_one_class():
    def mcc(counts):
        return rates(np.array(counts))[0]["mcc"]

    expected = sk.matthews_corrcoef([0] * 5 + [1] * 4, [0, 0, 0, 1, 2, 0, 1, 1, 2])
    assert mcc([[3, 1, 1], [1, 2, 1]]) == pytest.approx(expected)
    assert mcc([[3, 0, 0], [4, 0, 0]]) == 0
    assert np.isnan(mcc([[3, 1, 0], [0, 0, 0]]))


def test_a_vote_without_a_majority_is_indeterminate_and_counts_as_wrong():
    windows = pd.DataFrame({"label": 0, "subject": "s", "record": ["r"] * 3 + ["q"] * 3})
    p = np.eye(3)[[0, 1, 2, 0, 0, 1]] * 0.4 + [0.3, 0.15, 0.15]
    by_majority, by_mean = (
        score(pool(windows, p, rule)["record"], CLASSES) for rule in ("majority", "mean")
    )
    assert by_majority["accuracy"] == 0.5
    assert by_majority["indeterminate"] == [1, 0, 0]
    assert by_mean["accuracy"] == 1
