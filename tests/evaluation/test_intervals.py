"""Seeded simulations of subjects who differ in how well a model does on them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from benchmarks.coverage import (
    PEOPLE,
    STUDIES,
    by_measure,
    coverage,
    equal_runs,
    false_alarms,
    smallest_p,
    tally,
)
from emgdl.evaluation import intervals as module
from emgdl.evaluation import paired
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Calls

SKEWED = ((40, 10, 5), 20, 0.9)


@pytest.mark.release
@pytest.mark.parametrize("study", [study for study in STUDIES if study != SKEWED])
def test_intervals_cover_the_truth_about_95_percent_of_the_time(monkeypatch, study):
    monkeypatch.setattr(module, "RESAMPLES", 300)
    sizes, calls, _ = study
    held, _ = coverage(*study, trials=600, seed=0)  # with a standard error of 0.9%
    assert held >= 0.935
    if len(set(sizes)) == 1 or calls > 1:  # three single calls allow only a few scores
        assert held <= 0.97


@pytest.mark.release
def test_coverage_falls_short_only_where_a_small_class_lacks_its_hard_cases(monkeypatch):
    """At a score of 0.9, most people are nearly always called rightly, and a few are not.

    In 31% of these studies, all five people of the smallest class have 17 or more of 20 calls
    right. The score is then too high and its variance too low, and 81% of the intervals hold the
    truth. In the other studies 98% do, which makes 92.4% in all.
    """
    monkeypatch.setattr(module, "RESAMPLES", 300)
    sizes, calls, truth = SKEWED
    rng = np.random.default_rng(0)
    studies = [tally(rng, rng.beta(3.6, 0.4, sum(sizes)), calls, sizes) for _ in range(4000)]
    low, high = np.transpose([intervals(study)["balanced_accuracy"] for study in studies])
    held = (low <= truth) & (truth <= high)
    has_hard_case = np.array([study.counts[study.label == 2, 2].min() < 17 for study in studies])
    assert held[has_hard_case].mean() >= 0.95
    assert held.mean() >= 0.915  # with a standard error of 0.4%


def test_equal_classes_without_a_mistake_get_wilsons_interval():
    found = intervals(tally(np.random.default_rng(0), np.ones(18), 20))
    t = stats.t.ppf(0.975, 15)
    assert found["balanced_accuracy"] == pytest.approx([18 / (18 + t**2), 1])


def test_one_subject_per_class_gives_no_interval():
    assert intervals(tally(np.random.default_rng(0), np.full(3, 0.8), 1000)) is None


@pytest.mark.parametrize("runs", [2, 6])
@pytest.mark.release
def test_the_paired_test_raises_false_alarms_at_its_rate(monkeypatch, runs):
    monkeypatch.setattr(paired, "FLIPS", 500)
    assert 0.025 <= false_alarms(runs, trials=600, seed=0) <= 0.07


def test_the_paired_test_finds_a_real_difference():
    rng = np.random.default_rng(0)
    skill = rng.beta(3, 1, 18)
    tallies = [tally(rng, skill * factor, 20) for factor in (1, 0.8)]
    p = [own.p for own in paired.differences(tallies, "balanced_accuracy", 0)]
    assert p[0] == 1
    assert p[1] < 0.01


def simulated_calls(rng, shift, people=8, records=5):
    """Two classes. A call's score is the sum of its class's, its person's and its own noise."""
    label = np.repeat([0, 1], people * records)
    subject = np.arange(2 * people).repeat(records)
    score = (
        shift * (label - 0.5) + rng.normal(size=2 * people)[subject] + rng.normal(size=len(label))
    )
    probabilities = stats.norm.cdf(np.stack([-score, score], axis=1))
    return Calls(probabilities, probabilities.argmax(axis=1), label, subject, subject)


def test_auroc_with_ties_and_repeated_subjects_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    calls = simulated_calls(rng, 1)
    calls = replace(calls, probabilities=calls.probabilities.round(1))
    weights = rng.integers(0, 4, 16)
    expected = roc_auc_score(
        calls.label, calls.probabilities[:, 1], sample_weight=weights[calls.subject]
    )
    assert Tally.of(calls, auroc=True).scores(weights)["auroc/1"] == pytest.approx(expected)


@pytest.mark.release
def test_intervals_of_auroc_sensitivity_and_specificity_cover_the_truth(monkeypatch):
    monkeypatch.setattr(module, "RESAMPLES", 300)
    rng = np.random.default_rng(0)
    area = stats.norm.cdf(2 / 2)  # the difference of two scores has an SD of 2
    recall = stats.norm.cdf(1 / np.sqrt(2))
    truth = {"macro_auroc": area, "auroc/1": area, "sensitivity/1": recall, "specificity/1": recall}
    studies = [
        intervals(Tally.of(simulated_calls(rng, 2), auroc=True), per_class=True) for _ in range(300)
    ]
    for name, value in truth.items():
        assert np.mean([low <= value <= high for low, high in (s[name] for s in studies)]) >= 0.92
        assert np.mean([np.ptp(study[name]) for study in studies]) < 0.5


@pytest.mark.parametrize("metric", ["macro_auroc", "macro_f1"])
@pytest.mark.release
def test_the_paired_test_of_scores_that_are_no_sums(monkeypatch, metric):
    monkeypatch.setattr(paired, "FLIPS", 300)
    rng = np.random.default_rng(0)

    def share_found(*shifts):
        found = 0
        for _ in range(300):
            tallies = [
                Tally.of(simulated_calls(rng, shift), auroc=True, probabilities=True)
                for shift in shifts
            ]
            found += smallest_p(tallies, metric) <= 0.05
        return found / 300

    assert share_found(1.5, 1.5) <= 0.08
    assert share_found(3, 0) > 0.7


@pytest.mark.parametrize(
    "metric", ["accuracy", "macro_f1", "sensitivity/abnormal", "ppv/abnormal", "npv/1"]
)
@pytest.mark.parametrize(("patients", "missed"), [(3, 3), (4, 4), (8, 5), (8, 0), (30, 8)])
def test_one_call_each_gives_the_exact_sign_test(metric, patients, missed):
    label = np.repeat([0, 1], [12, patients])
    better = label.copy()
    better[0] = 1  # an error that both runs make
    worse = better.copy()
    worse[12 : 12 + missed] = 0
    tallies = [Tally([], label, np.eye(3)[call], healthy=0) for call in (better, worse)]
    expected = stats.binomtest(0, missed).pvalue if missed else 1
    assert smallest_p(tallies, metric) == pytest.approx(expected)


def test_the_paired_test_agrees_with_scipys_permutation_test():
    rng = np.random.default_rng(0)
    tallies = [tally(rng, np.full(9, skill), 20) for skill in (0.8, 0.7)]
    right = [own.counts[np.arange(9), own.label] for own in tallies]
    exact = stats.permutation_test(right, lambda a, b: np.sum(a - b), permutation_type="samples")
    assert smallest_p(tallies, "accuracy") == pytest.approx(exact.pvalue)


@pytest.mark.parametrize("group", ["macro_{}", "{}/1", "{}/abnormal"])
@pytest.mark.parametrize("name", ["auroc", "average_precision", "brier"])
def test_influences_are_the_derivatives_of_the_score(name, group):
    (calls,) = equal_runs(np.random.default_rng(0), (4, 3, 5), 1)
    calls = replace(calls, probabilities=calls.probabilities.round(1).clip(0.01, 0.99))
    own = Tally.of(calls, auroc=True, probabilities=True)
    key = group.format(name) if name != "brier" or "abnormal" in group else name
    expected = (own.scores(1 + 1e-6 * np.eye(12))[key] - own.scores()[key]) / 1e-6
    assert paired.influences([own], key)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.release
@pytest.mark.parametrize("people", PEOPLE)
def test_every_measure_keeps_its_coverage_and_its_false_alarms(people):
    for name, (held, alarms) in by_measure([people] * 3, trials=300, seed=0).items():
        assert held >= 0.89, name  # with a standard error of 1.3%
        assert alarms <= 0.09, name
