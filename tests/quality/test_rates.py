"""Screening ends at any sampling rate."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import emgdl
from emgdl.dsp.pulses import _extended_train, find_pulses
from emgdl.quality.artefacts import warnings_on
from emgdl.quality.choosing import marked_stretches, screened

RATES = st.floats(np.log(50), np.log(200_000)).map(lambda log: round(np.exp(log)))


@settings(max_examples=15)
@given(fs=RATES, period=st.integers(2, 400), ringing=st.integers(1, 30), seed=st.integers(0, 99))
@example(fs=50, period=2, ringing=30, seed=0)
@example(fs=360, period=300, ringing=30, seed=0)
@example(fs=500, period=400, ringing=30, seed=0)
@example(fs=200_000, period=400, ringing=1, seed=0)
def test_screening_ends_at_any_rate(fs, period, ringing, seed):
    x = np.random.default_rng(seed).normal(0, 0.01, max(2000, fs // 2))
    phase = np.arange(len(x)) % period
    x += (phase < ringing) * (-1.0) ** phase
    recording = emgdl.Recording(x, fs, unit="mV")
    pulses = find_pulses(recording.signal, fs)
    assert all((np.diff(train.samples) > 0).all() for train in pulses)
    assert len(warnings_on(recording, pulses)) >= bool(pulses)
    stretches = screened(recording, marked_stretches(recording))
    assert stretches[-1].stop_s == pytest.approx(recording.duration_s)


@given(steps=st.lists(st.integers(1, 6), min_size=2, max_size=40), tolerance=st.integers(2, 20))
def test_a_train_ends_even_if_its_period_is_within_the_tolerance(steps, tolerance):
    edges = np.cumsum(steps)
    train = _extended_train(edges[:2], edges, tolerance)
    assert (np.diff(train) > 0).all()
    assert train[-1] <= edges[-1]


@pytest.mark.parametrize("fs", [360, 500])
def test_a_slowly_sampled_record_is_declined_for_its_rate(real, fs):
    signal = emgdl.read(real / "emgdb/emg_neuropathy.hea").signal
    recording = emgdl.Recording(resample_poly(signal, fs, 4000), fs, unit="mV")
    assert emgdl.load().predict(recording).reason.startswith("Its sampling rate is too low")
