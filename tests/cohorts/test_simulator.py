import numpy as np
import pytest
from scipy import signal, stats

import emgdl

# 10th and 90th percentiles over emglab's records: RMS in µV, kurtosis, median frequency in Hz.
EMGLAB = {
    "healthy": [(16, 60), (8, 48), (109, 266)],
    "myopathy": [(10, 39), (10, 69), (156, 538)],
    "neuropathy": [(32, 93), (13, 63), (117, 238)],
}


@pytest.fixture(scope="module")
def cohort():
    return {
        label: [
            emgdl.simulate(label, subject=s, site=k, duration_s=4)
            for s in range(16)
            for k in range(4)
        ]
        for label in EMGLAB
    }


def highpassed(simulations):
    sections = signal.butter(4, 20, "highpass", fs=8000, output="sos")
    return signal.sosfiltfilt(sections, [simulation.signal for simulation in simulations])


@pytest.mark.parametrize("label", EMGLAB)
def test_medians_lie_in_the_real_ranges(cohort, label):
    x = highpassed(cohort[label])
    hz, power = signal.welch(x, 8000, nperseg=1024)
    middle = hz[(power.cumsum(axis=1) < power.sum(axis=1, keepdims=True) / 2).sum(axis=1)]
    measures = [1000 * x.std(axis=1), stats.kurtosis(x, axis=1, fisher=False), middle]
    for values, (low, high) in zip(measures, EMGLAB[label], strict=True):
        assert low <= np.median(values) <= high


def test_classes_differ_as_in_physiology_and_overlap(cohort):
    units = {label: np.mean([len(s.units) for s in sims]) for label, sims in cohort.items()}
    firings = {
        k: np.mean([len(u.firings) for s in sims for u in s.units]) for k, sims in cohort.items()
    }
    assert units["myopathy"] > units["healthy"] > units["neuropathy"]
    assert firings["neuropathy"] < 0.9 * firings["healthy"]  # in emglab, 7.7 Hz against 9.5
    rms = {label: highpassed(sims).std(axis=1) for label, sims in cohort.items()}
    assert rms["myopathy"].max() > np.median(rms["healthy"]) > rms["neuropathy"].min()


def test_it_is_seeded_and_has_a_noise_free_version():
    first, again, other = (emgdl.simulate("healthy", seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first.signal, again.signal)
    assert not np.array_equal(first.signal, other.signal)
    assert 0.001 < np.diff(first.signal - first.clean).std() < 0.01
