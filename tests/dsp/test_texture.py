import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from sklearn.linear_model import LogisticRegression

import emgdl
from emgdl.dsp.bands import band_power
from emgdl.dsp.texture import texture, texture_names
from emgdl.models.members.texture import _logistic_weights

FS = 8000
EMG = emgdl.simulate("myopathy", duration_s=1.024).signal


def envelope_power(x, band):
    """By SciPy's Hilbert transform at the full rate, averaged over each ms."""
    hz = np.fft.rfftfreq(len(x), 1 / FS).clip(1e-3)
    gain = np.exp(-0.5 * (np.log2(hz / (40 * 2 ** (0.55 * band))) / 0.42) ** 2)
    analytic = signal.hilbert(np.fft.irfft(np.fft.rfft(x) * gain))
    return np.square(np.abs(analytic[::2])).reshape(-1, 4).mean(axis=1)


@pytest.mark.parametrize("band", [0, 5, 9])
def test_the_bands_power_is_scipys(band):
    found = band_power(torch.tensor(EMG)[None], FS, 12, 1000)[0, band]
    expected = envelope_power(EMG, band)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6 * expected.max())


def test_the_statistics_by_their_definitions():
    found = dict(
        zip(texture_names(), texture(torch.tensor(EMG)[None], FS)[0].tolist(), strict=True)
    )
    powers = [envelope_power((EMG - EMG.mean()) / EMG.std(), band) + 1e-5 for band in (5, 7)]
    fast = []
    for power in powers:
        spectrum = np.fft.rfft(power**0.15)
        fast.append(np.fft.irfft(spectrum * (np.fft.rfftfreq(1024, 1e-3) >= 5)))
    assert found["log_sd_mv"] == pytest.approx(np.log(EMG.std()), abs=1e-3)
    assert found["269hz_log_rms"] == pytest.approx(np.log(powers[0].mean()) / 2, abs=1e-3)
    relative = np.quantile(powers[0], 0.9) / powers[0].mean()
    assert found["269hz_log_quantile_0.9"] == pytest.approx(np.log(relative) / 2, abs=0.01)
    assert found["269hz_skew"] == pytest.approx(stats.skew(fast[0]), abs=1e-3)
    assert found["269hz_577hz_correlation"] == pytest.approx(np.corrcoef(fast)[0, 1], abs=1e-3)


@given(st.floats(0.05, 20), st.sampled_from([-1, 1]))
def test_only_the_first_depends_on_gain_and_none_on_polarity(gain, sign):
    x = torch.tensor(EMG)[None]
    change = (texture(sign * gain * x, FS) - texture(x, FS))[0]
    assert change[0] == pytest.approx(np.log(gain), abs=2e-3)
    assert change[1:].abs().max() < 2e-3


def test_the_regression_is_scikit_learns():
    rng = np.random.default_rng(0)
    label = rng.integers(3, size=300)
    x = rng.normal(size=(300, 5)) + 0.5 * label[:, None]
    weight = rng.uniform(0.5, 2, 300)
    with_ones = torch.tensor(np.column_stack([x, np.ones(300)]))
    matrix = _logistic_weights(
        with_ones, torch.tensor(label), torch.tensor(weight), 0.1, torch.zeros(3)
    )
    peer = LogisticRegression(C=1 / (0.1 * weight.sum()), tol=1e-8).fit(x, label, weight)
    np.testing.assert_allclose(
        (with_ones @ matrix).softmax(dim=-1), peer.predict_proba(x), atol=1e-3
    )
