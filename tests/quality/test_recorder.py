"""A recorder's filters and resolution never give a sure call, under a new or a stored model."""

from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import emgdl
from emgdl.cohorts.alterations import RECORDER_SETTINGS
from emgdl.data.augment import Draws, _narrow_filter
from emgdl.quality.recorder import USUAL, outer_bands_db, recorder_limits, step_of

load = cache(emgdl.load)


@pytest.mark.parametrize("name", ["shipped", "cnn_lstm_texture"])
@pytest.mark.parametrize(
    ("setting", "cause"),
    [("steps of 22 µV", "coarser steps"), ("high-pass of 500 Hz, order 1", "below 70 Hz")],
)
def test_the_cause_is_named_and_nothing_is_ruled_out(real, name, setting, cause):
    recording = emgdl.read(next((real / "emglab").rglob("N2001C01BB66.hea")))
    assert not load(name).predict(recording).unusual_recorder
    result = load(name).predict(RECORDER_SETTINGS[setting](recording))
    assert result.uncertain
    assert len(result.possible) == 3
    assert cause in " ".join(result.warnings)
    assert load(name).pool([result, result]).unusual_recorder


def test_the_bands_follow_a_filters_gain():
    noise = np.random.default_rng(0).normal(size=200_000)
    sections = signal.butter(2, 300, "highpass", fs=4000, output="sos")
    low, top = np.subtract(
        outer_bands_db(signal.sosfilt(sections, noise), 4000), outer_bands_db(noise, 4000)
    )
    power = np.abs(signal.freqz_sos(sections, np.arange(2000), fs=4000)[1]) ** 2
    db = [
        10 * np.log10(power[a:b].mean())
        for a, b in ((28, 70), (140, 280), (280, 560), (1120, 1800))
    ]
    assert low == pytest.approx(db[0] - (db[1] + db[2]) / 2, abs=1.5)
    assert top == pytest.approx(db[3] - db[2], abs=0.5)


@given(step=st.floats(0.1, 1), offset=st.floats(-5, 5))
def test_the_step_is_found_beside_stray_samples(step, offset):
    rng = np.random.default_rng(0)
    samples = np.append(step * np.round(rng.normal(size=40_000) / step), rng.normal(size=2))
    assert step_of(np.sort(samples + offset)) == pytest.approx(step)


def test_a_model_that_was_trained_on_coarse_signals_accepts_them():
    coarse = type("Signs", (), {"low_band_db": -20, "top_band_db": -10, "step_share": 0.5})
    limits = recorder_limits([coarse], passband_hz=4000)
    assert limits == {"low_band_db": -21, "top_band_db": USUAL["top_band_db"], "step_share": 0.75}


def test_the_filters_of_training_have_butterworth_gains_of_every_order():
    hz = torch.tensor([1.0, 2, 50_000, 100_000])
    gain = _narrow_filter(Draws(torch.zeros(200, 1), torch.Generator().manual_seed(0)), hz).abs()
    rising, falling = (gain[:, 1] / gain[:, 0]).log2(), (gain[:, 2] / gain[:, 3]).log2()
    orders = (rising - falling).round()
    assert set(orders.tolist()) == {-4, -3, -2, -1, 1, 2, 3, 4}
