"""Padding, dropouts, regular pulses and wrong units give no silent wrong result."""

from pathlib import Path

import numpy as np
import pytest
import torch

import emgdl
from emgdl.checkpoint.format import Checkpoint
from emgdl.cohorts.base import Record
from emgdl.cohorts.checks import check_records
from emgdl.dsp.held import held_runs
from emgdl.dsp.pulses import find_pulses
from emgdl.pipeline import SignalPipeline
from emgdl.quality.artefacts import warnings_on
from emgdl.quality.measures import assess

FS = 8000
MUSCLE = emgdl.simulate("healthy", fs=FS, duration_s=4).signal.astype(np.float32)
TIME = np.arange(len(MUSCLE)) / FS
NOISE = np.random.default_rng(0).normal(0, MUSCLE.std() / 2, len(MUSCLE)).astype(np.float32)
LOST = {
    "end": TIME > 3.6,
    "start": TIME < 1,
    "middle": (TIME > 2) & (TIME < 2.5),
    "dropouts": TIME % 0.25 > 0.22,
}
SHAPES = {
    "biphasic": lambda ms: -10 * ms * np.exp(-((10 * ms) ** 2) / 2) / 1.213,
    "square": lambda ms: (np.abs(ms) < 0.25) * 1.0,
    "tailed": lambda ms: (ms > 0) * -np.exp(-np.abs(ms) / 2),
}
OLD_CHECKPOINT = Path(__file__).parents[1] / "stored/v2/lab_aware.ckpt"


def dropped(x, lost, how):
    if how == "zeros":
        return np.where(lost, 0, x)
    return x[np.maximum.accumulate(np.where(lost, 0, np.arange(len(x))))]


def pulses(t, period_s, shape="biphasic"):
    return SHAPES[shape](1000 * (t % period_s - 0.005))


def wandering(t):
    """The time of a 50 Hz mains whose frequency wanders by 0.02 Hz."""
    return t + 0.02 / 50 * np.sin(t)


def emglab(real, name):
    recording = emgdl.read(real / f"emglab/N2001{name}.hea")
    x = recording.signal[: int(4.2 * recording.fs)].astype(float)
    return x - np.median(x), recording.fs, np.arange(len(x)) / recording.fs


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("name", ["gcd", "stft", "wtd"])
@pytest.mark.parametrize("where", LOST)
@pytest.mark.parametrize("how", ["zeros", "held"])
def test_held_samples_leave_a_denoisers_gain_as_it_is(name, where, how):
    denoise = emgdl.denoiser(name, fs=FS)
    lost = LOST[where]
    x = dropped(MUSCLE + NOISE, lost, how)
    cleaned = denoise(x)
    errors = [np.square(y - MUSCLE)[~lost].mean() for y in (cleaned, denoise(MUSCLE + NOISE))]
    assert abs(10 * np.log10(errors[0] / errors[1])) < 0.7
    assert np.array_equal(cleaned[lost], x[lost])


def test_dropouts_in_the_sample_of_rest_are_not_counted():
    denoise = emgdl.denoiser("stft", fs=FS)
    whole = denoise(MUSCLE + NOISE, rest=NOISE[::-1])
    padded = denoise(MUSCLE + NOISE, rest=np.pad(NOISE[::-1], (0, FS)))
    np.testing.assert_allclose(padded, whole, atol=1e-5)


@pytest.mark.parametrize("where", LOST)
def test_quality_does_not_count_held_samples(where):
    x = MUSCLE + NOISE + 2
    whole = assess(torch.from_numpy(x), FS)
    quality = assess(torch.from_numpy(dropped(x, LOST[where], "zeros")), FS)
    assert quality.flat == pytest.approx(LOST[where].mean(), abs=1e-3)
    assert quality.noise_mv == pytest.approx(whole.noise_mv, rel=0.1)
    assert quality.rms_mv == pytest.approx(whole.rms_mv, rel=0.05)
    assert quality.noise_db == pytest.approx(whole.noise_db, abs=1)


@pytest.mark.parametrize("step_sds", [0.1, 0.3, 1, 2])
def test_coarse_steps_and_clipping_are_not_dropouts(step_sds):
    step = step_sds * MUSCLE.std()
    assert not len(held_runs(np.round(MUSCLE / step)))
    assert not len(held_runs(MUSCLE.clip(-4 * step, 4 * step)))


def test_a_held_value_is_cleaned_like_zeros_unless_the_checkpoint_is_old():
    checkpoint = Checkpoint.load(OLD_CHECKPOINT)
    assert not checkpoint.rules["silence_dropouts"]
    pipeline = SignalPipeline(checkpoint.settings)
    lost = LOST["dropouts"]
    x = torch.from_numpy(np.stack([np.where(lost, v, MUSCLE + NOISE) for v in (0, 0.2)]))
    zeros, held = pipeline.clean(x, FS)
    torch.testing.assert_close(zeros, held, atol=1e-3, rtol=0)
    as_before = pipeline.clean(x, FS, denoise=False, silence_dropouts=False)
    assert pipeline.fs == FS
    torch.testing.assert_close(as_before, pipeline.preprocess.filter(x, FS))


@pytest.mark.parametrize("silence", [True, False])
def test_a_pipeline_still_denoises_a_padded_signal(silence):
    pipeline = SignalPipeline(Checkpoint.load(OLD_CHECKPOINT).settings)
    noise = torch.from_numpy(np.pad(NOISE, (0, FS)))[None]
    cleaned = pipeline.clean(noise, FS, silence_dropouts=silence)
    assert cleaned[0, : 3 * FS].std() < NOISE.std() / 3


@pytest.mark.parametrize(("lost_s", "over_limit"), [(0.003, False), (0.04, False), (0.08, True)])
def test_dropouts_are_named_with_the_limit_for_missing_samples(lost_s, over_limit):
    x = dropped(MUSCLE, lost_s > (TIME + 0.5) % 1, "held")
    (warning,) = warnings_on(emgdl.Recording(x, FS))
    assert "4 dropouts" in warning
    assert ("over the limit" in warning) == over_limit


def test_every_command_names_dropouts(cli, write_wfdb, tmp_path):
    file = write_wfdb(tmp_path / "a.hea", dropped(MUSCLE, LOST["dropouts"], "zeros"))
    assert "dropouts" in said(emgdl.load().predict(file))
    assert "dropouts" in said(emgdl.decompose(file))
    assert "dropouts" in cli("inspect", file)[1]
    record = Record(name="a", subject="a", label="healthy", load=lambda: emgdl.read(file))
    assert "dropouts" in " ".join(check_records([record]).noticed["a"])


def test_dropouts_leave_the_units_as_they_are():
    whole = emgdl.decompose(emgdl.Recording(MUSCLE, FS))
    result = emgdl.decompose(emgdl.Recording(dropped(MUSCLE + 1, TIME % 1 > 0.9, "zeros"), FS))
    assert result.units[0].amplitude_mv == pytest.approx(whole.units[0].amplitude_mv, rel=0.1)
    assert result.turns_per_s == pytest.approx(whole.turns_per_s, rel=0.1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rate_hz", [1, 3, 7.3, 30, 50, 60, 120])
def test_pulses_are_found_at_their_rate(shape, rate_hz):
    x = MUSCLE + 2 * pulses(wandering(TIME), 1 / rate_hz, shape)
    assert find_pulses(x, FS)[0].rate_hz == pytest.approx(rate_hz, rel=0.01)
    (warning,) = warnings_on(emgdl.Recording(x, FS))
    assert ("mains" in warning) == (rate_hz >= 50)


@pytest.mark.parametrize("label", ["healthy", "myopathy", "neuropathy"])
def test_a_muscle_with_smooth_hum_gets_no_warning(label):
    x = emgdl.simulate(label, fs=FS, duration_s=4).signal + 0.1 * np.sin(2 * np.pi * 50 * TIME)
    assert not warnings_on(emgdl.Recording(x, FS))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("period_s", [0.05, 0.1234])
def test_a_stimulator_is_no_unit(shape, period_s):
    t = np.arange(80_000) / 20_000
    x = pulses(t, period_s, shape) + np.random.default_rng(0).normal(0, 0.005, len(t))
    result = emgdl.decompose(emgdl.Recording(x, 20_000))
    assert not result.units
    assert "stimulator" in said(result)


@pytest.mark.parametrize("x", [(1000 * MUSCLE).astype(np.int16), MUSCLE / 1000])
def test_decompose_warns_of_a_wrong_unit(x):
    assert "Check the unit" in said(emgdl.decompose(emgdl.Recording(x, FS)))


def test_feature_sets_take_numpy():
    features = emgdl.feature_set("time_spectral", fs=FS)
    table = features(MUSCLE.reshape(4, -1))
    assert isinstance(table, np.ndarray)
    assert np.array_equal(table, features(torch.from_numpy(MUSCLE).view(4, -1)).numpy())


def test_real_units_are_found_beside_a_stimulator(real):
    x, fs, t = emglab(real, "C01BB51")
    alone = emgdl.decompose(emgdl.Recording(x, fs))
    stimulated = emgdl.Recording(x + 2 * pulses(t, 1 / 3), fs)
    result = emgdl.decompose(stimulated)
    # A unit under 0.1 mV can have a peak at the threshold of its onset and end. Any noise then
    # moves a mark across that peak, and so its whole potential is compared, not its amplitude.
    for new, old in zip(result.units, alone.units, strict=True):
        assert np.ptp(new.potential) == pytest.approx(np.ptp(old.potential), rel=0.1)
        if old.amplitude_mv > 0.1:
            assert new.amplitude_mv == pytest.approx(old.amplitude_mv, rel=0.03)
    assert "stimulator" in said(result)
    assert "stimulator" in said(emgdl.load().predict(stimulated))


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_spikes_on_a_real_record_are_named(real, mains_hz):
    x, fs, t = emglab(real, "C02BB56")
    result = emgdl.load().predict(emgdl.Recording(x + 0.3 * pulses(wandering(t), 1 / mains_hz), fs))
    assert f"{mains_hz} Hz mains" in said(result)


@pytest.mark.parametrize("name", ["C05BB52", "C02BB64"])
@pytest.mark.parametrize("how", ["zeros", "held"])
def test_the_shipped_model_calls_healthy_records_with_dropouts_healthy(real, name, how):
    x, fs, t = emglab(real, name)
    result = emgdl.load().predict(emgdl.Recording(dropped(x, t % 1 > 0.9, how), fs))
    assert "dropouts" in said(result)
    assert result.label == "healthy"
