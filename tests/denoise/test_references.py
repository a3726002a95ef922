"""Each denoiser against something independent."""

import numpy as np
import pytest
import pywt
import torch
from emd.sift import get_next_imf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, stats
from vmdpy import VMD

import emgdl
from emgdl.dsp.emd import imfs
from emgdl.dsp.prototypes import shrink_to_prototypes
from emgdl.dsp.splines import mean_of_splines
from emgdl.dsp.vmd import vmd

EMG = emgdl.simulate("myopathy", fs=4000, duration_s=1).signal
NOISE = np.random.default_rng(0).normal(size=20000)


def run(name, x, **options):
    return emgdl.denoiser(name, fs=4000, **options)(torch.tensor(x)[None])[0].numpy()


def tone(hz, n=20000):
    return np.sin(2 * np.pi * hz * np.arange(n) / 4000)


@pytest.mark.parametrize("rule", ["visu", "bayes"])
@pytest.mark.parametrize("mode", ["soft", "hard"])
@pytest.mark.parametrize("wavelet", ["db4", "bior2.2"])
def test_wtd(rule, mode, wavelet):
    low, *details = pywt.wavedec(EMG, wavelet, level=4)
    sigma = np.median(np.abs(details[-1])) / stats.norm.ppf(0.75)
    visu = sigma * np.sqrt(2 * np.log(len(EMG)))
    limits = [
        visu if rule == "visu" else sigma**2 / np.sqrt(np.mean(d**2) - sigma**2) for d in details
    ]
    shrunk = [pywt.threshold(d, limit, mode) for d, limit in zip(details, limits, strict=True)]
    expected = pywt.waverec([low, *shrunk], wavelet)
    assert_allclose(run("wtd", EMG, rule=rule, mode=mode, wavelet=wavelet), expected, atol=1e-12)


def test_stft_gives_a_tone_its_wiener_gain_and_gates_noise():
    # In each band, the gain is 1 - margin / (the smoothed power of the tone + that of the noise).
    bands = np.arange(9)
    window = np.sin(np.pi * (np.arange(16) + 0.5) / 16) / np.sqrt(8)
    frames = np.lib.stride_tricks.sliding_window_view(4 * tone(500), 16)[:8]
    power = (np.abs(np.fft.rfft(frames * window)) ** 2).mean(axis=0)
    kernel = stats.norm.pdf(bands[:, None] - bands)
    gain = (1 - 1.6 / (kernel @ power / kernel.sum(axis=1) + 1)).clip(min=0)
    kept = (
        2 * np.mean(run("stft", 4 * tone(500) + NOISE, coloured=False, lines=False) * tone(500)) / 4
    )
    assert kept == pytest.approx(gain @ power / power.sum(), abs=0.02)
    assert run("stft", NOISE).var() < 0.05  # of 1


@given(st.lists(st.sets(st.integers(1, 98)), min_size=1, max_size=4))
def test_splines(rows):
    times = [np.array([0, 0, *sorted(row), 99, 99]) for row in [*rows, set()]]
    knots = torch.zeros(len(times), 102, dtype=torch.bool)
    knots[:, [0, -1]] = True
    for row, time in zip(knots, times, strict=True):
        row[time + 1] = True
    where = knots.flatten().nonzero()[:, 0]
    values = np.split(NOISE[: len(where)], np.cumsum([len(time) for time in times[:-1]]))
    ours = mean_of_splines(knots, where, torch.tensor(NOISE[: len(where)]))
    for time, y, curve in zip(times, values, ours, strict=True):
        pair = [interpolate.CubicSpline(time[k::2], y[k::2], bc_type="natural") for k in (0, 1)]
        assert_allclose(curve, (pair[0](np.arange(100)) + pair[1](np.arange(100))) / 2, atol=1e-8)


@pytest.mark.parametrize("signal", [EMG, NOISE[:3000]], ids=["emg", "noise"])
def test_emd_matches_the_emd_package_away_from_the_ends(signal):
    theirs = signal - get_next_imf(signal[:, None], sd_thresh=0.1)[0][:, 0]
    assert_allclose(run("emd", signal)[200:-200], theirs[200:-200], atol=1e-6 * signal.std())


def test_emd_separates_tones_and_removes_a_baseline():
    fast = tone(430, 4000)
    slow = 2 * tone(37, 4000)
    (first, _), (second, _) = imfs(
        torch.tensor(fast + slow)[None], threshold=1e-3, max_sifts=30, max_imfs=2
    )
    assert np.corrcoef(first[0], fast)[0, 1] > 0.99
    assert np.corrcoef(second[0], slow)[0, 1] > 0.99
    drifting = NOISE[:4000] + np.linspace(5, 9, 4000) + 3 * tone(1, 4000)
    assert np.corrcoef(run("emd", drifting, drop="last"), NOISE[:4000])[0, 1] > 0.97


def test_vmd_matches_vmdpy():
    x = EMG[:1000] / np.linalg.norm(EMG[:1000])
    modes, _, centres = VMD(x, 2000, 0, 5, 0, 1, 1e-13)
    theirs = modes[centres[-1].argsort()]
    ours = vmd(torch.tensor(x)[None], modes=5, alpha=2000, tolerance=1e-13, max_iterations=498)
    assert_allclose(ours[0], theirs, atol=2e-3 * x.std())
    assert_allclose(run("vmd", x), theirs[1:-1].sum(axis=0), atol=0.02 * x.std())


def test_one_prototype_is_the_wiener_filter_about_the_mean():
    pilot = NOISE[:600].reshape(1, 2, 300) + 5
    noisy = pilot + NOISE[600:1200].reshape(pilot.shape)
    mean = (pilot + noisy).mean(axis=-1, keepdims=True) / 2
    deviation = (pilot - mean) ** 2
    variance = 0.6 * deviation.mean(axis=-1, keepdims=True) + 0.4 * deviation
    found = shrink_to_prototypes(torch.tensor(noisy), torch.tensor(pilot), 1)
    assert_allclose(found, mean + (noisy - mean) * variance / (variance + 1))


def test_gcd_gains_from_a_potential_that_recurs():
    truth = np.zeros(20000)
    for start in np.random.default_rng(1).integers(150, 250, 75).cumsum():
        truth[start : start + 24] = 8 * np.hanning(24) * tone(400, 24)
    alone, pooled = (np.var(run("gcd", truth + NOISE, prototypes=n) - truth) for n in (0, 128))
    assert pooled < 0.8 * alone


def test_gcd_paper_matches_a_plain_version():
    x = EMG.round(3)  # with ties
    starts = range(0, len(x) - 999, 993)
    draws = torch.randn((2, len(starts), 1000), generator=torch.Generator().manual_seed(3)).double()
    values = []
    for start, first, second in zip(starts, *draws.numpy(), strict=True):
        frame = x[start : start + 1000]
        z = stats.norm.ppf(stats.rankdata(frame) / 1001)
        pairs = np.stack([z[:-1], z[1:]], axis=1)
        rho = optimize.minimize_scalar(
            lambda r, p=pairs: -stats.multivariate_normal(cov=[[1, r], [r, 1]]).logpdf(p).sum(),
            bounds=(-0.999, 0.999),
            options={"xatol": 1e-9},
        ).x
        values.append(
            np.median(
                np.quantile(frame, stats.norm.cdf(rho * first + np.sqrt(1 - rho**2) * second))
            )
        )
    expected = np.interp(np.arange(len(x)), np.array(starts) + 499.5, values)
    assert_allclose(run("gcd_paper", x, seed=3), expected, atol=1e-7)


@pytest.mark.release
def test_gcd_on_real_records(real):
    from benchmarks.denoise_quality import kept, on_emgdb

    assert (np.array(on_emgdb(["denoise=gcd"])) > [6.3, 5.5, 4.0, 10]).all()
    for cohort in (emgdl.data.Emglab(), emgdl.data.Mendeley()):
        assert np.median(kept(cohort, "gcd", every=10)) > 0.995
