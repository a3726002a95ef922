"""`gcd` and `stft` under noise that is not white."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

import emgdl
from benchmarks.denoise_quality import gain_db, spoiled
from emgdl.cohorts.noises import sloping_noise
from emgdl.dsp import noise
from emgdl.dsp.lines import remove_lines

FS = 4000
SIMULATION = emgdl.simulate("neuropathy", fs=FS, duration_s=6)
TRUTH = torch.tensor(SIMULATION.clean).float()[None]
TIME = np.arange(TRUTH.shape[-1]) / FS


def coloured(slope, cutoff_hz, seed=0):
    return sloping_noise(
        len(TIME), FS, np.random.default_rng(seed), slope=slope, cutoff_hz=cutoff_hz
    )


@pytest.mark.parametrize(("slope", "cutoff_hz"), [(0, np.inf), (0, 1000), (0.8, np.inf)])
def test_the_spectrum_under_potentials_is_welchs_of_the_noise_alone(slope, cutoff_hz):
    noisy = spoiled(TRUTH, coloured(slope, cutoff_hz), 0)
    hz, power = (v[1:-1] for v in welch((noisy - TRUTH)[0].numpy(), FS, nperseg=64, detrend=False))
    found = noise.without_distant_units(noise.quiet_spectrum(noisy, FS), FS)[0].numpy()
    error_db = 10 * (found - np.log(power * FS / 2)) / np.log(10)
    assert np.abs(error_db[hz < 1200]).max() < 2


@pytest.mark.parametrize("name", ["gcd", "stft"])
def test_coloured_noise_is_removed(name):
    noisy = spoiled(TRUTH, coloured(0.3, 900), 5)
    now, as_white = (emgdl.denoiser(name, FS, coloured=c)(noisy) for c in (True, False))
    assert gain_db(TRUTH, noisy, now) > gain_db(TRUTH, noisy, as_white) + 3


@settings(max_examples=10)
@given(hz=st.floats(45, 1900), phase=st.floats(0, 6))
def test_a_line_is_removed_up_to_both_ends(hz, phase):
    noisy = spoiled(TRUTH, np.sin(2 * np.pi * hz * TIME + phase), 0)
    cleaned = remove_lines(noisy, FS)
    assert gain_db(TRUTH, noisy, cleaned) > 15
    ends = np.r_[:400, -400:0]
    assert gain_db(TRUTH[:, ends], noisy[:, ends], cleaned[:, ends]) > 7  # 9 is typical


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_drifting_harmonics_are_removed(mains_hz):
    phase = 2 * np.pi * np.cumsum(mains_hz + 0.05 * np.sin(TIME)) / FS
    noisy = spoiled(TRUTH, sum(np.sin(k * phase + k * k) / k for k in range(1, 16)), 0)
    assert gain_db(TRUTH, noisy, emgdl.denoiser("gcd", FS)(noisy)) > 12


@pytest.mark.parametrize("rate_hz", [8, 12.5, 20])
def test_a_unit_that_fires_very_regularly_is_not_a_line(rate_hz):
    train = np.arange(len(TIME)) % (FS / rate_hz) == 0
    unit = torch.tensor(np.convolve(train, SIMULATION.units[0].potential, "same")).float()[None]
    cleaned = emgdl.denoiser("gcd", FS)(spoiled(unit, coloured(0, np.inf), 20))
    assert torch.cosine_similarity(cleaned, unit) > 0.995


def test_rest_reveals_noise_that_looks_like_distant_units(cli, tmp_path):
    rumble = coloured(0, 200)
    noisy = spoiled(TRUTH, rumble, 0)
    rest = (noisy - TRUTH).flip(-1)[:, :FS]
    denoise = emgdl.denoiser("gcd", FS)
    assert gain_db(TRUTH, noisy, denoise(noisy, rest)) > gain_db(TRUTH, noisy, denoise(noisy)) + 2
    with pytest.raises(emgdl.EmgdlError, match="at least"):
        denoise(noisy, rest[:, :100])

    both = torch.cat([rest, noisy], dim=-1)
    np.save(tmp_path / "a.npy", both[0].numpy())
    assert (
        cli("denoise", "a.npy", "--fs", FS, "--unit", "mV", "-o", "b.csv", "--rest", 0, 1)[0] == 0
    )
    assert emgdl.read(tmp_path / "b.csv").signal == pytest.approx(denoise(both, rest)[0], abs=1e-4)
