"""Decomposition against trains whose firings are known."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import emgdl
from benchmarks.mixtures import AROUND, FS, agreement, at_rate, mixture, potentials_of, score
from emgdl.cohorts.noises import noise_of
from emgdl.motor_units.waves import summed
from emgdl.pipeline import SignalPipeline
from emgdl.training.overrides import compose

MS = AROUND * 1000 / FS


def shape(rng):
    """A few fibres' spikes on a slow wave."""
    u = (MS - rng.uniform(-1, 1, (3, 1))) / rng.uniform(0.12, 0.3, (3, 1))
    wave = rng.uniform(0.3, 1, 3) @ ((u**2 - 1 - u) * np.exp(-(u**2) / 2))
    wave -= 0.3 * MS / 2 * np.exp(-((MS / 2) ** 2) / 2)
    return wave / np.ptp(wave)


def mixed(units, seed=0, **options):
    rng = np.random.default_rng(seed)
    return mixture([shape(rng) for _ in range(units)], units, rng, **{"duration_s": 5} | options)


def scored(made, result=None):
    result = result or emgdl.decompose(made.recording)
    return score(made.trains, [unit.firings_s for unit in result.units])


def test_the_score_allows_only_a_constant_shift():
    true = np.arange(1, 11) / 10
    assert agreement(true, true + 0.004) == 1
    assert agreement(true, true + 0.007) == 0
    assert agreement(true, np.append(true[:8], 0.95)) == 8 / 11


@pytest.mark.parametrize("fs", [4000, 10_000, FS, 48_000])
def test_units_are_found_at_any_rate(fs):
    result = scored(at_rate(mixed(5), fs))
    assert result.of_true.min() > 0.9
    assert len(result.of_found) == 5


def test_superpositions_are_resolved():
    made = mixed(10, duration_s=10)
    found = emgdl.decompose(made.recording).units
    recalled = []
    for k, match in score(made.trains, [unit.firings_s for unit in found]).matches.items():
        others = np.concatenate(made.trains[:k] + made.trains[k + 1 :])
        lags = np.subtract.outer(found[match].firings_s, made.trains[k])
        hit = (np.abs(lags - np.median(lags[np.abs(lags) < 0.005])) < 0.0005).any(axis=0)
        recalled += list(hit[np.abs(np.subtract.outer(made.trains[k], others)).min(axis=1) < 0.001])
    assert len(recalled) > 100
    assert np.mean(recalled) > 0.85


def test_polarity_gain_and_autocast_change_no_firing():
    x = mixed(4).recording.signal
    plain = emgdl.decompose(emgdl.Recording(x, FS)).units
    with torch.autocast("cpu"):
        other = emgdl.decompose(emgdl.Recording(-4 * x, FS)).units
    assert len(plain) == 4
    for a, b in zip(plain, other, strict=True):
        assert_allclose(a.firings_s, b.firings_s, atol=1e-6)
        assert_allclose(-4 * a.potential, b.potential, atol=1e-4)


@pytest.mark.parametrize("duration_s", [10, 30])
def test_a_drifting_unit_stays_one_unit(duration_s):
    result = scored(mixed(3, duration_s=duration_s, drift=True))
    assert result.of_true.min() > 0.95
    assert len(result.of_found) == 3


def test_a_satellite_is_part_of_its_unit():
    rng = np.random.default_rng(0)
    made = mixture([shape(rng) + 0.5 * np.roll(shape(rng), 140)], 1, rng, duration_s=5)
    (unit,) = emgdl.decompose(made.recording).units
    assert unit.end_ms > 6


def test_the_measures_and_the_residual_match_what_was_mixed():
    made = mixed(4, duration_s=10)
    result = emgdl.decompose(made.recording)
    for k, match in scored(made, result).matches.items():
        unit = result.units[match]
        intervals = np.diff(made.trains[k])
        assert unit.amplitude_mv == pytest.approx(np.ptp(made.potentials[k]), rel=0.04)
        assert unit.rate_hz == pytest.approx(1 / intervals.mean(), rel=0.02)
        assert unit.interval_cv == pytest.approx(intervals.std() / intervals.mean(), abs=0.02)
        assert unit.jiggle == pytest.approx(0.05, abs=0.025)
        assert unit.confidence > 0.9
    assert result.residual.std() == pytest.approx(0.012, rel=0.15)  # the background
    assert result.explained == pytest.approx(1 - 0.012**2 / made.recording.signal.var(), abs=0.03)
    assert list(result.table()["amplitude_mv"]) == sorted(result.table()["amplitude_mv"])[::-1]


@pytest.mark.parametrize("colour", ["white", "lowpassed", "pink", "lines"])
def test_noise_has_no_units(colour):
    rng = np.random.default_rng(0)
    noise = noise_of(colour, 100_000, 10_000, rng)
    x = 0.1 * noise / noise.std() + rng.normal(0, 0.002, 100_000)
    result = emgdl.decompose(emgdl.Recording(x, 10_000))
    assert result.units == []
    assert result.explained == 0
    assert not result.dense
    assert "No motor unit" in result.warnings[0]
    assert result.table().shape == (0, 15)


@pytest.mark.parametrize("kind", ["mains", "heart", "random"])
def test_spikes_that_do_not_fire_like_a_unit_give_no_unit(kind):
    rng = np.random.default_rng(0)
    times = {
        "mains": np.arange(0, 10, 0.02),
        "heart": np.arange(0, 10, 0.8),
        "random": rng.uniform(0, 10, 120),
    }
    x = summed(shape(rng), times[kind] * FS, 234_375) + rng.normal(0, 0.003, 234_375)
    assert emgdl.decompose(emgdl.Recording(x, FS)).units == []


def test_a_dense_pattern_is_flagged_and_gives_only_confident_units():
    made = mixed(60)
    result = emgdl.decompose(made.recording)
    assert result.dense
    assert "too dense" in result.warnings[0]
    assert all(unit.confidence >= 0.8 for unit in result.units)
    assert result.turns_per_s > 500
    assert 0.2 < result.amplitude_per_turn_mv < 1


def test_a_weak_pattern_is_not_called_too_dense():
    faint = emgdl.Recording(mixed(60).recording.signal / 15, FS)
    result = emgdl.decompose(faint, start_s=0)
    assert result.turns_per_s < 150
    assert "too small or too variable" in result.warnings[-1]
    assert "too dense" not in " ".join(result.warnings)
    assert result.dense  # stored models read this flag


def test_a_dense_part_does_not_affect_a_sparse_one():
    sparse = mixed(3)
    dense = mixed(60, seed=1).recording.signal
    x = np.concatenate([sparse.recording.signal, dense])
    result = emgdl.decompose(emgdl.Recording(x, FS), start_s=0)
    assert result.dense
    assert scored(sparse, result).of_true.min() > 0.9


def test_units_are_followed_over_a_rest_and_timed_from_the_start():
    made = mixed(3, duration_s=8)
    rest = np.random.default_rng(0).normal(0, 0.002, round(3 * FS))
    cut = round(4 * FS)
    signal = made.recording.signal
    recording = emgdl.Recording(np.concatenate([rest, signal[:cut], rest, signal[cut:]]), FS)
    trains = [train + len(rest) / FS * (1 + (train > cut / FS)) for train in made.trains]
    result = emgdl.decompose(recording)
    assert [s.kind for s in result.stretches] == ["rest", "contraction"] * 2
    assert scored(made._replace(trains=trains), result).of_true.min() > 0.95
    assert_allclose(result.residual[:20_000], rest[:20_000], atol=1e-8)
    chosen = np.concatenate([u.firings_s for u in emgdl.decompose(recording, start_s=11).units])
    assert 11 <= chosen.min() < 11.2


def test_what_cannot_be_decomposed_is_explained():
    with pytest.raises(emgdl.EmgdlError, match=r"2000 Hz.*4 kHz or more"):
        emgdl.decompose(emgdl.Recording(np.ones(9000), 2000))
    with pytest.raises(emgdl.EmgdlError, match="decompose takes a path or a Recording"):
        emgdl.decompose(np.ones(9000))
    assert "too short" in emgdl.decompose(emgdl.Recording(np.ones(9), 4000)).warnings[0]


@settings(max_examples=25)
@given(
    n=st.sampled_from([4000, 4001, 9000, 25_000]),
    scale=st.sampled_from([1e-30, 1e-6, 1, 1e11]),
    kind=st.sampled_from(["flat", "square", "pulse", "periodic", "emg"]),
)
def test_any_signal_gives_finite_results(n, scale, kind):
    time = np.arange(n)
    signals = {
        "flat": time * 0 + 1,
        "square": time // 200 % 2,
        "pulse": time == n // 2,
        "periodic": time % 400 == 0,
        "emg": emgdl.simulate("neuropathy", fs=4000, duration_s=n / 4000).signal,
    }
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        result = emgdl.decompose(emgdl.Recording(scale * signals[kind].astype(float), 4000))
    assert np.isfinite([*result.table().to_numpy(float).ravel(), *result.residual]).all()
    assert 0 <= result.explained <= 1


def test_every_window_of_a_record_gets_its_units_as_features():
    made = mixed(3)
    pipeline = SignalPipeline(compose(["model=logreg", "features=[amplitude,units]"]))
    table = pipeline.measure(pipeline.clean(torch.from_numpy(made.recording.signal)[None], FS)[0])
    columns = dict(zip(pipeline.features.names, table.T, strict=True))
    assert columns["units.count"].tolist() == [3] * 10
    rate_hz = np.median([1 / np.diff(train).mean() for train in made.trains])
    assert_allclose(columns["units.rate_hz_p50"], rate_hz, rtol=0.03)
    assert columns["amplitude.range_mv"].std() > 0


def test_the_published_decomposition_is_found(real):
    published = emgdl.read_eaf(real / "forms/R00108.eaf")
    assert len(published) == 8
    assert sum(len(unit.firings_s) for unit in published) == 659
    units = emgdl.decompose(real / "forms/R00108.hea").units
    result = score([unit.firings_s for unit in published], [unit.firings_s for unit in units])
    assert result.of_true.mean() >= 0.96
    for k, match in result.matches.items():
        assert units[match].amplitude_mv == pytest.approx(np.ptp(published[k].potential), rel=0.15)


@pytest.mark.release
def test_mixtures_of_real_potentials_are_decomposed(real):
    rng = np.random.default_rng(5)
    scores = [scored(mixture(potentials_of("tuning"), units, rng)) for units in (3, 5, 8, 12)]
    assert np.concatenate([s.of_true for s in scores]).mean() > 0.92
    assert sum(s.false_units for s in scores) <= 1
