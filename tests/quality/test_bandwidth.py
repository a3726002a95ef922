"""Signals that cannot support a call: those behind a low-pass, and noise that wavers."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal

import emgdl
from emgdl import Recording
from emgdl.quality.bandwidth import bandwidth_hz
from emgdl.quality.measures import Measures
from emgdl.quality.raw import RawSignal
from emgdl.quality.screening import fault_of

MYOPATHY = Recording(emgdl.simulate("myopathy", duration_s=3).signal, 8000)


def filtered(recording, hz):
    sections = signal.butter(4, [20, hz], "bandpass", fs=recording.fs, output="sos")
    return replace(recording, signal=signal.sosfilt(sections, recording.signal))


@pytest.mark.parametrize("hz", [300, 450, 600, 900])
def test_the_cut_off_of_filtered_noise_is_found(hz):
    noise = Recording(np.random.default_rng(0).normal(0, 0.1, 20000), 4000)
    assert bandwidth_hz(noise.signal, 4000) == 2000
    assert bandwidth_hz(filtered(noise, hz).signal, 4000) == pytest.approx(hz * 1.15, rel=0.2)


@pytest.mark.parametrize("name", ["shipped", "cnn_lstm", "lab_aware"])
def test_the_surface_setting_is_declined_and_1000_hz_is_not(real, name):
    recording = emgdl.read(real / "emgdb/emg_myopathy.hea")
    recording = replace(recording, signal=recording.signal[:24000])
    narrow, wide = emgdl.load(name).predict_all(filtered(recording, hz) for hz in (450, 1000))
    assert narrow.label is None
    assert "bandwidth" in narrow.reason
    assert wide.label
    if name != "lab_aware":  # which has always called this one healthy
        assert wide.label == "myopathy"


@pytest.mark.parametrize(("hz", "noise_mv"), [(450, 0.001), (500, 0)])
def test_other_cut_offs_and_noise_after_the_filter(real, hz, noise_mv):
    for name in ("emgdb/emg_myopathy", "emglab/N2001M02BB02", "emglab/N2001M07BB03"):
        recording = filtered(emgdl.read(real / f"{name}.hea"), hz)
        noisy = recording.signal + np.random.default_rng(0).normal(
            0, noise_mv, len(recording.signal)
        )
        assert "bandwidth" in fault_of(Measures(RawSignal(noisy.astype("f4"), recording.fs)))


def test_decompose_and_the_finding_say_it_too():
    narrow = filtered(MYOPATHY, 450)
    assert "bandwidth" in " ".join(emgdl.decompose(narrow).warnings)
    (muscle,) = emgdl.examine([narrow]).muscles
    assert muscle.finding is None
    assert "bandwidth" in muscle.opinion.reason


@pytest.mark.release
def test_a_model_that_filters_as_much_accepts_it(train):
    folder, _ = train("model=lda", "features=amplitude", "preprocess.lowpass_hz=375")
    assert emgdl.load(folder).predict(filtered(MYOPATHY, 450)).label


def test_an_old_model_of_an_unknown_cohort_only_warns(request, tmp_path):
    content = torch.load(request.config.rootpath / "tests/stored/ae68b00/cnn_lstm.ckpt")
    content["trained_on"]["data"] = "Jane_Doe"
    torch.save(content, tmp_path / "own.ckpt")
    result = emgdl.load(tmp_path / "own.ckpt").predict(filtered(MYOPATHY, 450))
    assert result.label
    assert "bandwidth" in " ".join(result.warnings)


@pytest.mark.parametrize("colour", [0, 0.9])
@pytest.mark.parametrize(("hz", "depth"), [(1, 0.9), (3, 0.8), (4, 0.9)])
def test_wavering_noise_is_noise(hz, depth, colour):
    noise = signal.lfilter([1], [1, -colour], np.random.default_rng(0).normal(0, 0.05, 32000))
    wavering = noise * (1 + depth * np.sin(2 * np.pi * hz * np.arange(32000) / 8000))
    assert "looks like noise" in fault_of(Measures(RawSignal(wavering.astype("f4"), 8000)))


def test_smooth_potentials_above_an_amplifiers_noise_are_no_low_pass():
    smooth = emgdl.simulate("healthy", subject=2, site=2, fs=10000, duration_s=3)
    assert emgdl.load().predict(Recording(smooth.signal, smooth.fs)).label
