"""Seeded simulations of subjects who differ in how well a model does on them."""

import numpy as np
import pytest

from emgdl.evaluation import intervals as module
from emgdl.evaluation.intervals import Tally, against_best, intervals


def tally(rng, skill, units):
    label = np.arange(len(skill)) % 3
    right, counts = rng.binomial(units, skill), np.zeros((len(skill), 4))
    counts[np.arange(len(skill)), label] = right
    counts[np.arange(len(skill)), (label + 1) % 3] = units - right
    return Tally([], label, counts)


@pytest.mark.parametrize(
    ("subjects", "units", "truth"),
    [(9, 20, 0.75), (18, 20, 0.8), (18, 400, 0.6), (18, 1, 0.9), (90, 2, 0.8)],
)
def test_intervals_cover_the_truth_about_95_percent_of_the_time(
    monkeypatch, subjects, units, truth
):
    monkeypatch.setattr(module, "RESAMPLES", 300)
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        skill = rng.beta(4 * truth, 4 * (1 - truth), subjects)
        low, high = intervals(tally(rng, skill, units))["balanced_accuracy"]
        covered.append(low <= truth <= high)
    assert 0.925 <= np.mean(covered) <= 0.98


def test_one_subject_per_class_gives_no_interval():
    assert intervals(tally(np.random.default_rng(0), np.full(3, 0.8), 1000)) is None


@pytest.mark.parametrize("runs", [2, 6])
def test_the_paired_test_raises_false_alarms_at_its_rate(monkeypatch, runs):
    monkeypatch.setattr(module, "FLIPS", 500)
    rng, alarms = np.random.default_rng(0), []
    for _ in range(600):
        skill = rng.beta(3, 1, 18)
        alarms.append(
            against_best(
                [tally(rng, skill, 20).shares("balanced_accuracy") for _ in range(runs)]
            ).min()
            <= 0.05
        )
    assert 0.025 <= np.mean(alarms) <= 0.07


def test_the_paired_test_finds_a_real_difference():
    rng = np.random.default_rng(0)
    skill = rng.beta(3, 1, 18)
    p = against_best(
        [tally(rng, skill * factor, 20).shares("balanced_accuracy") for factor in (1, 0.8)]
    )
    assert p[0] == 1
    assert p[1] < 0.01
