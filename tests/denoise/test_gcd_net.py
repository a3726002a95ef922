"""What the package's weights do. benchmarks.learnt_denoiser measures it on more people."""

import numpy as np
import pytest
import torch

import emgdl
from emgdl.cohorts.noises import noise_of
from emgdl.denoise.weights_file import weights_path


def errors_db(clean, noisy, fs):
    outputs = (emgdl.denoiser(name, fs=fs)(noisy) for name in ("gcd", "gcd_net"))
    return [10 * np.log10(np.square(output - clean).mean()) for output in outputs]


def test_they_are_small():
    assert weights_path(None).stat().st_size < 1e6


@pytest.mark.parametrize("colour", ["white", "pink"])
def test_it_beats_gcd_in_a_third_laboratory(real, colour):
    clean = np.stack([emgdl.read(file).signal[:20000] for file in sorted(real.glob("emgdb/*.hea"))])
    noise = noise_of(colour, 20000, 4000, np.random.default_rng(0))
    noisy = clean + noise / noise.std() * clean.std(axis=1, keepdims=True) * 0.56
    of_gcd, own = errors_db(clean, noisy, 4000)
    assert own < of_gcd - 0.1


@pytest.mark.parametrize("fs", [4000, 23437.5])
def test_drift_is_kept_at_any_rate(fs):
    made = emgdl.simulate("healthy", fs=fs, duration_s=3).clean
    clean = made + 3 * made.std() * np.sin(2 * np.pi * 1.3 * np.arange(len(made)) / fs)
    noisy = clean + 0.5 * made.std() * np.random.default_rng(0).normal(size=len(made))
    of_gcd, own = errors_db(clean, noisy, fs)
    assert own < of_gcd + 0.3


def test_dropouts_come_back_unchanged():
    x = torch.tensor(emgdl.simulate("healthy", duration_s=2).signal).float()
    x[5000:7000] = 0
    assert not emgdl.denoiser("gcd_net", fs=8000)(x)[5000:7000].any()


@pytest.mark.parametrize("colour", ["white", "pink"])
def test_it_invents_no_unit_in_noise(colour):
    noise = 0.1 * noise_of(colour, 32000, 8000, np.random.default_rng(0))
    cleaned = emgdl.denoiser("gcd_net", fs=8000)(noise)
    assert not emgdl.decompose(emgdl.Recording(cleaned, 8000)).units
