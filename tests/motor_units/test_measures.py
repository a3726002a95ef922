"""The measures and the handling of waves, against closed forms."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from emgdl.dsp.potentials import turns
from emgdl.motor_units.measures import measure, turning_points
from emgdl.motor_units.trains import rate_and_variation
from emgdl.motor_units.waves import cut, mismatch, summed


def lobes(count, fs):
    """Half sines of 2 ms and 0.5 mV, in the middle of 50 ms."""
    ms = np.arange(-round(0.025 * fs), round(0.025 * fs) + 1) * 1000 / fs
    return 0.5 * np.sin(np.pi * (ms + count) / 2) * (np.abs(ms) < count)


def bell(samples):
    return np.exp(-((samples / 3) ** 2) / 2)


@pytest.mark.parametrize("fs", [4000, 23_437.5])
@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("sign", [1, -1])
def test_half_sines_have_their_closed_form_measures(count, fs, sign):
    found = measure(sign * lobes(count, fs), fs, 0 * lobes(count, fs))
    area = count * 0.5 * 2 * 2 / np.pi
    assert found.phases == count
    assert found.turns == count
    assert_allclose([found.onset_ms, found.end_ms], [-count, count], atol=0.3)
    assert_allclose([found.amplitude_mv, found.area_mv_ms], [1, area], rtol=0.02)
    assert_allclose([found.thickness_ms, found.size_index], area, rtol=0.03)


def test_the_noise_of_an_average_adds_no_duration_or_phase():
    rng = np.random.default_rng(0)
    ms = np.linspace(-25, 25, 501)
    noise, error = (0.025 * np.sin(ms * rate + rng.uniform(0, 7)) for rate in (1.1, 1.3))
    found = measure(lobes(3, 10_000) + noise, 10_000, error)
    assert found.phases == 3
    assert found.duration_ms == pytest.approx(6, abs=0.6)


def test_turns_agree_with_the_feature_sets_own_count():
    x = np.random.default_rng(0).normal(0, 0.03, 3000).cumsum()
    assert len(turning_points(x, 0.1)) == pytest.approx(int(turns(torch.tensor(x), 0.1)[0]), abs=1)
    assert list(turning_points(np.array([0, 1, 0.95, 2, -1, -1, 0]), 0.1)) == [2, -1]


def test_a_missed_firing_and_a_pause_leave_the_rate_alone():
    times = np.delete(np.arange(100) * 0.08, [20, *range(50, 70)])
    assert_allclose(rate_and_variation(times), [12.5, 0], atol=1e-9)


@given(time=st.floats(40, 60), lag=st.floats(-8, 8))
def test_waves_move_by_fractions_of_a_sample(time, lag):
    wave = bell(np.arange(-25, 26))
    times = np.array([time])
    x = summed(wave, times, 100)
    assert_allclose(x, bell(np.arange(100) - time), atol=1e-5)
    assert_allclose(cut(x, times, 25)[0], wave, atol=1e-5)
    difference, delay = mismatch(bell(np.arange(-25, 26) - lag)[None], wave[None])
    assert difference.item() < 0.01
    assert abs(delay.item() - lag) < 0.13


@pytest.mark.parametrize(("tail_mv", "unstable"), [(0.005, False), (0.02, True), (0.06, False)])
def test_a_terminal_wave_at_the_threshold_marks_the_duration(tail_mv, unstable):
    ms = np.arange(-250, 251) / 10
    potential = ms * np.exp(-((ms / 0.6) ** 2)) * 3 + tail_mv * ((ms > 3.5) & (ms < 11))
    assert measure(potential, 10_000, 0 * potential).unstable_duration == unstable
