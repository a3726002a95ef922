import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from emgdl.dsp.copula import _draw_local_powers
from emgdl.dsp.spectral import istft, noise_level, power_of, stft

NOISE = torch.tensor(np.random.default_rng(0).normal(size=(2, 40000)))


@given(st.integers(1, 300), st.sampled_from([4, 12, 32]))
def test_stft_inverts(n, size):
    assert_allclose(istft(stft(NOISE[:, :n], size), n), NOISE[:, :n], atol=1e-12)


def test_stft_is_the_fourier_transform_of_windowed_frames():
    window = np.sin(np.pi * (np.arange(16) + 0.5) / 16) / np.sqrt(8)
    real, imaginary = stft(NOISE, 16)[0, :, :, 5]
    assert_allclose(real + 1j * imaginary, np.fft.rfft(window * NOISE[0, 8:24].numpy()), atol=1e-12)
    assert_allclose(power_of(stft(NOISE, 16)).mean(dim=-1), 1, atol=0.06)


def test_noise_level_ignores_spikes():
    spiky = 3 * NOISE
    spiky[:, ::400] += 200
    assert_allclose(noise_level(spiky), 3, rtol=0.05)


@pytest.mark.parametrize("rho", [0, 0.8])
def test_copula_draws_follow_the_gaussian_conditional(rho):
    context = NOISE[:1]
    given_ = torch.tensor([-1.0, 0.5]).double()
    local = rho * context + np.sqrt(1 - rho**2) * NOISE[1:]
    strata = stats.norm.ppf((np.arange(8) + 0.5) / 8)
    expected = rho * given_.numpy()[:, None] + np.sqrt(1 - rho**2) * strata
    assert_allclose(
        _draw_local_powers(local.exp(), context, given_, 8)[0].log(), expected, atol=0.04
    )
