"""Differences between runs, and the intervals of subgroups."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.coverage import DIFFERENCES, difference_coverage, equal_runs, unequal_runs
from emgdl.evaluation.gains import mean_interval
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.paired import differences, influences, paired_differences
from emgdl.evaluation.pooled import PooledSeeds, differences_from
from emgdl.evaluation.tally import Tally

KEYS = ["balanced_accuracy", "macro_f1", "mcc", "macro_auroc", "brier", "ppv/abnormal"]


def tallies_of(runs):
    return [Tally.of(calls, auroc=True, probabilities=True) for calls in runs]


@pytest.mark.parametrize("key", KEYS)
def test_the_interval_excludes_zero_exactly_if_p_is_small(key):
    rng, outcomes = np.random.default_rng(0), set()
    for people in [2, 3, 5, 8] * 3:
        runs = unequal_runs(rng, [people] * 3, 2, worse=1.5) + equal_runs(rng, [people] * 3, 1)
        for value, interval, p in differences(tallies_of(runs), key, 0)[1:]:
            low, high = interval or (-2, 2)
            assert low <= value <= high
            assert (low > 0 or high < 0) == (p <= 0.05)
            outcomes.add(p <= 0.05)
    assert outcomes == {True, False}


@pytest.mark.parametrize("key", KEYS)
def test_the_influences_add_up_to_the_difference(key):
    runs = tallies_of(unequal_runs(np.random.default_rng(0), [30] * 3, 2, worse=1))
    first, second = 2 * influences(runs, key).sum(axis=1)
    assert second - first == pytest.approx(differences(runs, key, 0)[1].value, rel=0.05)


def test_runs_that_agree_on_everyone_get_tangos_interval():
    label = np.arange(30) % 2
    run = Tally([], label, np.eye(3)[label])
    half = 1.96**2 / (30 + 1.96**2)
    value, interval, p = differences([run, run], "accuracy", 0)[1]
    assert (value, p) == (0, 1)
    assert interval == pytest.approx([-half, half], abs=1e-4)


def test_many_subjects_gains_get_students_interval():
    gains = np.random.default_rng(0).normal([[3], [4]], 2, (2, 200))
    shares = np.full(gains.shape, 1 / 200)
    found = paired_differences(gains * shares, gains.mean(axis=1), 0, shares, limit=50)[1]
    assert found.interval == pytest.approx(mean_interval(pd.Series(gains[1] - gains[0])), abs=0.02)


@pytest.mark.parametrize(
    ("sizes", "has_interval"),
    [
        ((3, 1, 4), True),
        ((0, 6, 0), True),
        ((4, 1, 1), True),
        ((0, 2, 0), False),
        ((2, 3, 0), False),
    ],
)
def test_a_subgroup_needs_six_people_of_any_classes(sizes, has_interval):
    (tally,) = tallies_of(equal_runs(np.random.default_rng(0), sizes, 1))
    assert ("balanced_accuracy" in (intervals(tally, subgroup=True) or {})) == has_interval


def test_a_class_that_a_subgroup_lacks_gets_a_difference_without_an_interval():
    runs = tallies_of(equal_runs(np.random.default_rng(0), (4, 4, 0), 2))
    first, second = recipes = [PooledSeeds.of([run], subgroup=True) for run in runs]
    value = second.scores["specificity/2"] - first.scores["specificity/2"]
    assert differences_from(0, recipes, "specificity/2") == {1: (value, None, None)}
    assert differences_from(0, recipes, "accuracy")[1].interval


def test_the_calls_of_a_class_with_one_person_count_as_one():
    label = np.repeat([0, 1], [7, 1])
    found = intervals(Tally([], label, 50 * np.eye(3)[label]), per_class=True, subgroup=True)
    assert found["sensitivity/1"] == pytest.approx([1 / (1 + stats.t.ppf(0.975, 7) ** 2), 1])


@pytest.mark.release
@pytest.mark.parametrize(
    ("sizes", "records"), [((3, 3, 3), 1), ((3, 1, 4), 10), ((10, 10, 10), 1), ((25, 3, 4), 5)]
)
def test_the_intervals_of_differences_hold_the_truth(sizes, records):
    held = difference_coverage(sizes, records, trials=250, seed=0)  # a standard error of 1.4%
    assert min(held[name] for name in DIFFERENCES) >= 0.91


@pytest.mark.release
@pytest.mark.parametrize("sizes", [(3, 1, 4), (4, 1, 1), (3, 3, 3), (25, 3, 4), (30, 30, 30)])
def test_the_intervals_of_mcc_and_of_subgroups_hold_the_truth(monkeypatch, sizes):
    monkeypatch.setattr("emgdl.evaluation.intervals.RESAMPLES", 300)
    rng = np.random.default_rng(0)
    truth = Tally.of(*equal_runs(rng, [n * 30_000 // sum(sizes) for n in sizes], 1)).scores()
    studies = [intervals(Tally.of(*equal_runs(rng, sizes, 1)), subgroup=True) for _ in range(400)]
    for key in ("balanced_accuracy", "mcc", "sensitivity/abnormal"):
        held = np.mean([own[key][0] <= truth[key] <= own[key][1] for own in studies])
        assert held >= 0.92, key  # a standard error of 1.1%
