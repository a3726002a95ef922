"""Each feature set against something independent."""

import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, signal, stats

import emgdl
from emgdl.dsp.lifting import lifting_bands
from emgdl.dsp.potentials import turns
from emgdl.dsp.tqwt import _responses, _scaling, min_length, tqwt
from emgdl.features.fractal import higuchi

X = emgdl.simulate("healthy", duration_s=1).signal
NOISE = np.random.default_rng(0).normal(size=8000)


def measured(name, x=X, fs=8000, **options):
    features = emgdl.feature_set(name, fs=fs, **options)
    return dict(zip(features.names, features(torch.tensor(x)[None])[0].tolist(), strict=True))


def values(name):
    return list(measured(name).values())


def test_amplitude():
    assert_allclose(values("amplitude"), [X.mean(), np.ptp(X)])


def test_shortcuts():
    hum = 2 + 3 * np.sin(2 * np.pi * 60 * np.arange(8000) / 8000) + 3 * np.sin(np.arange(8000))
    found = [measured("shortcut", hum, kind=kind)[kind] for kind in ("amplitude", "offset", "hum")]
    assert_allclose(found, [np.log(3), 2, np.log(0.5)], atol=2e-3)


def test_modulation_of_a_beating_tone():
    time = np.arange(16000) / 8000
    found = measured(
        "modulation", (1 + 0.4 * np.cos(2 * np.pi * 10 * time)) * np.sin(2 * np.pi * 720 * time)
    )
    # A depth m puts a power of m² / 4 at +10 Hz, which the 4 Hz of that band share.
    assert np.exp(found["720hz_at_8_to_12hz"]) == pytest.approx(0.4**2 / 4 / 4, rel=0.01)
    assert np.exp(found["720hz_at_12_to_17hz"]) < 1e-6


def test_templates_of_one_repeating_unit():
    unit = emgdl.simulate("healthy", subject=1, duration_s=4).units[0]
    x = signal.convolve(
        np.bincount(unit.firings, minlength=32000), unit.potential, "same", "direct"
    )
    found = measured("templates", x)
    assert np.exp(found["log_amplitude_mv_p50"]) == pytest.approx(np.ptp(unit.potential) + 1e-3)
    assert np.exp(found["log_mismatch_p90"]) == pytest.approx(1e-3, rel=0.01)
    assert found["size_-0.5_to_0.6ms"] > 0.3 > 100 * found["size_10.1_to_20ms"]


def test_dwt():
    bands = pywt.wavedec(X, "db4", level=3)
    expected = [
        [b.mean(), b.std(), np.sqrt(np.mean(b**2)), b @ b, stats.entropy(b**2)] for b in bands
    ]
    assert_allclose(values("dwt"), np.ravel(expected), atol=1e-12)


def test_multiscale():
    expected = []
    for b in [X, np.diff(X), *pywt.wavedec(X, "db4", level=6)]:
        sizes = [
            *np.quantile(np.abs(b), [0.25, 0.5, 0.9, 0.99]),
            b.std(),
            stats.kurtosis(b, fisher=False),
        ]
        expected += [*np.log(np.add(sizes, 1e-6)), np.sum(b[1:] * b[:-1] < 0) / len(b)]
    assert_allclose(values("multiscale"), expected)


def inverse_tqwt(bands, length, *, q, redundancy):
    alpha, _ = _scaling(q, redundancy)
    *highs, spectrum = (torch.fft.rfft(band, norm="ortho") for band in bands)
    for level, high in reversed(list(enumerate(highs))):
        bins = round(alpha**level * length / 2) + 1
        low_bins = spectrum.shape[-1]
        high_bins = high.shape[-1]
        low_pass, high_pass = _responses(low_bins, high_bins, bins, bands[0])
        spectrum = torch.nn.functional.pad(spectrum * low_pass, (0, bins - low_bins))
        spectrum += torch.nn.functional.pad(high * high_pass, (bins - high_bins, 0))
    return torch.fft.irfft(spectrum, norm="ortho")


@given(st.sampled_from([(1, 3, 7), (4, 3, 12), (2, 2, 3)]), st.integers(0, 500))
def test_tqwt_reconstructs_and_keeps_energy(shape, extra):
    q, redundancy, levels = shape
    x = torch.tensor(NOISE[: min_length(*shape) + 2 * extra])
    bands = tqwt(x, q=q, redundancy=redundancy, levels=levels)
    assert_allclose(inverse_tqwt(bands, len(x), q=q, redundancy=redundancy), x, atol=1e-12)
    assert sum(band @ band for band in bands) == pytest.approx(x @ x)


@pytest.mark.parametrize("level", [2, 5, 9])
def test_tqwt_bands_lie_where_selesnick_says(level):
    alpha = 1 - 0.4 / 3
    beta = 0.4
    centre = alpha**level * (2 - beta) / (4 * alpha)
    tone = torch.sin(2 * torch.pi * centre * torch.arange(4096).double())
    energy = [float(band @ band) for band in tqwt(tone, q=4, redundancy=3, levels=12)]
    assert np.argmax(energy) + 1 == level


def test_tqwt_statistics():
    first, second, *_ = (
        band.numpy() for band in tqwt(torch.tensor(X), q=1, redundancy=3, levels=7)
    )
    counts, edges = np.histogram(first, 64)
    mode = edges[counts.argmax() :][:2].mean()
    size = np.abs(first).mean()
    expected = [
        size,
        stats.iqr(first),
        stats.kurtosis(first, fisher=False),
        first.std(),
        mode,
        stats.skew(first),
        size / np.abs(second).mean(),
    ]
    assert_allclose(values("tqwt")[:7], expected)
    assert len(values("tqwt")) == 56


@given(st.integers(500, 1100))
def test_lifting_matches_pywavelets(n):
    theirs = pywt.wavedec(X[:n], "rbio3.7", "periodization", level=5)
    for ours, expected in zip(lifting_bands(torch.tensor(X[:n]), 5), theirs, strict=True):
        assert_allclose(ours, expected, atol=1e-12)


def test_higuchi_dimensions_of_known_curves():
    curves = torch.tensor(np.array([np.arange(8000), NOISE.cumsum(), NOISE]))
    assert_allclose(higuchi(curves, 10), [1, 1.5, 2], atol=0.03)


def test_local_binary_patterns():
    x = X.round(3)
    codes = [
        sum(2**bit for bit, v in enumerate([*x[i - 4 : i], *x[i + 1 : i + 5]]) if v >= x[i])
        for i in range(4, len(x) - 4)
    ]
    found = list(measured("fractal_lbp", x).values())
    assert len(found) == 262
    assert_allclose(found[6:], np.bincount(codes, minlength=256) / len(codes))


def test_time_spectral():
    hz, _, spectra = signal.stft(X, 8000, nperseg=256, boundary=None, padded=False)
    size = 128 * np.abs(spectra.T)
    shares = size / size.sum(axis=1, keepdims=True)
    moments = np.mean(
        [
            np.array(stats.rv_discrete(values=(range(129), s)).stats(moments="mvsk"))
            ** [1, 0.5, 1, 1]
            for s in shares
        ],
        axis=0,
    )
    mel = 2595 * np.log10(1 + hz / 700)
    edges = np.linspace(0, mel[-1], 28)
    bank = np.array([np.interp(mel, edges[k : k + 3], [0, 1, 0]) for k in range(26)])
    expected = [
        *[
            X.mean(),
            stats.kurtosis(X, fisher=False),
            np.ptp(X),
            np.sqrt(np.mean(X**2)) / np.abs(X).mean(),
            X @ X,
        ],
        *[np.abs(np.diff(X)).mean(), np.sum(X[1:] * X[:-1] < 0) / len(X)],
        *(moments * [hz[1], hz[1], 1, 1] + [0, 0, 0, 3]),
        np.mean(np.sum(np.diff(shares, axis=0) ** 2, axis=1)),
        np.mean([hz[np.searchsorted(s.cumsum(), 0.85)] for s in shares]),
        np.mean(stats.gmean(size**2, axis=1) / np.mean(size**2, axis=1)),
        np.mean(size.max(axis=1) / np.sqrt(np.mean(size**2, axis=1))),
        np.mean([np.sum((s[1:] - s[0]) / np.arange(1, 129)) / s[1:].sum() for s in size]),
        *fft.dct(np.log(size**2 @ bank.T + 1e-12), norm="ortho")[:, :13].mean(axis=0),
    ]
    assert_allclose(values("time_spectral"), expected, rtol=1e-6)


@given(st.lists(st.integers(-9, 9), min_size=2, max_size=80))
def test_turns_match_a_plain_loop(samples):
    points = [samples[0]]
    direction = 0
    for value in samples:
        if direction * (value - points[-1]) > 0:
            points[-1] = value
        elif abs(value - points[-1]) > (4.5 if direction else 2.25):
            direction = np.sign(value - points[-1])
            points.append(value)
    count, _ = turns(torch.tensor([samples]).double(), 4.5)
    assert count == max(0, len(points) - 2)


def test_turns_of_a_tone():
    found = measured("muap", 0.3 * np.sin(2 * np.pi * 100 * np.arange(8000) / 8000))
    assert found["turns_per_s"] == 200
    assert found["amplitude_per_turn_mv"] == pytest.approx(0.6, rel=0.01)


@pytest.mark.parametrize("label", ["healthy", "myopathy", "neuropathy"])
def test_muap_measures_the_simulators_true_potential(label):
    unit = emgdl.simulate(label, subject=1, duration_s=4).units[0]
    train = np.bincount(unit.firings, minlength=32000).astype(float)
    x = signal.convolve(train, unit.potential, "same") + 2e-4 * np.resize(NOISE, 32000)
    found = measured("muap", x)
    true = unit.potential[80:241]
    height = np.ptp(true)
    sides = np.sign(true[np.abs(true) > 0.1 * height])
    assert found["amplitude_mv_p50"] == pytest.approx(height, rel=0.02)
    assert found["area_mv_ms_p50"] == pytest.approx(np.abs(true).sum() / 8, rel=0.1)
    assert found["above_10_percent_ms_p50"] == pytest.approx(len(sides) / 8, abs=0.4)
    assert found["phases_p50"] == 1 + np.count_nonzero(np.diff(sides))
    assert found["rate_hz"] == pytest.approx(len(unit.firings) / 4, abs=0.5)
    assert found["irregularity"] == pytest.approx(stats.variation(np.diff(unit.firings)), abs=0.02)
