import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import signal

import emgdl
from benchmarks import examinations
from emgdl import EmgdlError, Recording
from emgdl.cohorts.noises import noise_of, sloping_noise, with_noise
from emgdl.quality.raw import RawSignal
from emgdl.quality.stretches import stretches_of

FS = 8000


def examination(label, subject=0):
    """Movement until 1 s, rest until 4 s, contraction until 9 s, and a second of flat line."""
    emg = Recording(emgdl.simulate(label, subject=subject).signal, FS)
    rng = np.random.default_rng(subject)
    parts = [examinations.movement(emg, 1, rng), examinations.rest(emg, 3, rng), emg.signal]
    return emg, Recording(np.concatenate([*parts, np.zeros(FS)]), FS)


@pytest.fixture(scope="module")
def predictor():
    return emgdl.load()


@pytest.fixture(scope="module")
def without_denoiser(train):
    return emgdl.load(train("model=logreg", "denoise=none")[0])


@pytest.mark.parametrize("label", ["healthy", "myopathy", "neuropathy"])
@pytest.mark.parametrize("gain", [1e-3, 1, 1e3])
def test_each_part_is_found_at_any_gain(label, gain):
    emg, whole = examination(label)
    found = stretches_of(RawSignal(whole.signal * gain, FS))
    assert [s.kind for s in found] == ["needle movement", "rest", "contraction", "flat"]
    assert [s.stop_s for s in found] == pytest.approx([1, 4, 9, 10], abs=0.2)
    assert len(stretches_of(RawSignal(emg.signal * gain, FS))) == 1


def test_an_examination_gets_its_contractions_call(predictor):
    emg, whole = examination("myopathy")
    alone = predictor.predict(emg)
    result = predictor.predict(whole)
    assert result.probabilities == pytest.approx(alone.probabilities, abs=0.05)
    assert [(s.used, bool(s.reason)) for s in result.stretches[1:3]] == [
        (False, True),
        (True, False),
    ]
    assert result.start_s[0] == result.stretches[2].start_s
    by_hand = predictor.predict(whole, start_s=4, stop_s=9)
    assert by_hand.probabilities == alone.probabilities
    assert predictor.predict(whole, stop_s=4).label is None
    assert predictor.predict(Recording(whole.signal[: 4 * FS], FS)).label is None


@pytest.mark.parametrize(("start_s", "stop_s"), [(-1, 2), (3, 2), (0, 11), (float("nan"), None)])
def test_a_stretch_outside_the_recording_is_refused(predictor, start_s, stop_s):
    with pytest.raises(EmgdlError, match=r"lasts 10\.00 s"):
        predictor.predict(examination("healthy")[1], start_s=start_s, stop_s=stop_s)


def test_the_command_says_what_it_used(cli, tmp_path):
    np.save(tmp_path / "a.npy", examination("myopathy")[1].signal)
    command = ["predict", "a.npy", "--fs", FS, "--unit", "mV"]
    assert "s contraction. Left out 0.00-" in cli(*command, "--report", "a.html")[1]
    assert "The muscle is at rest." in (tmp_path / "a.html").read_text()
    stretches = json.loads(cli(*command, "--json", "--start", 5)[1])["stretches"]
    assert [(s["start_s"], s["used"]) for s in stretches] == [(0, False), (5, True)]


def test_a_folder_trains_on_its_contractions(train, quick, tmp_path):
    for label in ("healthy", "myopathy"):
        for subject in range(3):
            (person := tmp_path / f"{label}/{label}{subject}").mkdir(parents=True)
            np.save(person / "r.npy", examination(label, subject + 3 * len(label))[1].signal)
    lab = ["data=folder", f"data.root={tmp_path}", f"data.fs={FS}", "data.unit=mV"]
    folder, _ = train(*lab, "model=nb", "denoise=stft", base=quick)
    split = pd.read_csv(folder / "split.csv")
    assert len(split) == 6
    assert split["start_s"].min() > 3.8
    assert split["stop_s"].max() < 9.2
    table = pd.read_csv(folder / "predictions.csv")
    name = table["record"][0]
    result = emgdl.load(folder).predict(tmp_path / name, fs=FS, unit="mV")
    assert result.window_probabilities[0] == pytest.approx(
        table.filter(like="p_").iloc[0], abs=1e-4
    )


def test_hum_is_removed_and_noted_unless_the_denoiser_removes_it(predictor, without_denoiser):
    emg = examination("healthy", 9)[0]
    humming = Recording(examinations.with_hum(emg, np.random.default_rng(0)), FS)
    result = without_denoiser.predict(humming)
    assert any("hum at 60 Hz" in warning for warning in result.warnings)
    assert result.label == without_denoiser.predict(emg).label
    expected = predictor.predict(emg).probabilities
    assert expected
    assert predictor.predict(humming).probabilities == pytest.approx(expected, abs=0.05)


def test_tilted_clipping_is_declined(predictor):
    emg = Recording(emgdl.simulate("neuropathy", fs=20000).signal, 20000)
    clipped = emg.signal.clip(*np.quantile(emg.signal, [0.02, 0.98]))
    tilted = signal.sosfilt(signal.butter(1, 50, "highpass", fs=20000, output="sos"), clipped)
    assert "clipped" in predictor.predict(Recording(tilted, 20000)).reason


def test_noise_beyond_training_is_declined_unless_the_model_removes_it(without_denoiser, trained):
    emg = examination("neuropathy")[0].signal
    noise = noise_of("white", len(emg), FS, np.random.default_rng(0))
    noisy = Recording(with_noise(emg, noise, FS, 10), FS)
    assert "more noise than the model was trained for" in without_denoiser.predict(noisy).reason
    result = emgdl.load(trained[0]).predict(noisy)
    assert result.label
    assert any("more noise than is usual" in warning for warning in result.warnings)


@pytest.mark.release
def test_real_examinations(real, predictor):
    _, _, same, _, declined = examinations.row(emgdl.data.Emglab(), predictor, every=30, seed=1)
    assert float(same[:-1]) > 90
    assert declined == "100.0%"


@pytest.mark.parametrize(("level_mv", "samples"), [(1e-5, FS), (0.05, FS // 20)])
def test_a_very_quiet_or_very_short_rest_changes_nothing(predictor, level_mv, samples):
    raw = torch.tensor(emgdl.simulate("healthy").signal).float()[None]
    rest = level_mv * torch.randn(samples, generator=torch.Generator().manual_seed(0))
    clean = predictor._windowing.pipeline.clean
    assert clean(raw, FS, rest=rest) == pytest.approx(clean(raw, FS), abs=1e-5)


def test_a_model_removes_the_rumble_that_only_rest_reveals(predictor):
    truth = emgdl.simulate("neuropathy").clean
    rumble = sloping_noise(2 * len(truth), FS, np.random.default_rng(0), slope=0, cutoff_hz=200)
    rumble, rest = torch.tensor(rumble * truth.std() / rumble.std()).float().chunk(2)
    raw = torch.tensor(truth).float()[None]
    clean = predictor._windowing.pipeline.clean
    with_rest, without = (clean(raw + rumble, FS, rest=r) - clean(raw, FS) for r in (rest, None))
    assert with_rest.std() < 0.8 * without.std()
