"""A model cannot learn the sampling rate, and whatever else predicts the class is named."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

import emgdl
from emgdl.checkpoint.format import Checkpoint
from emgdl.cohorts.base import Record
from emgdl.data.confounds import common_bandwidth, confound_warnings
from emgdl.dsp.filters import resampled_length
from emgdl.pipeline import RawPiece, SignalPipeline
from emgdl.training.init import resolve_init
from emgdl.training.overrides import compose

CLASSES = ("healthy", "myopathy", "neuropathy")
FAST = emgdl.simulate("myopathy", fs=20000, duration_s=1.5).signal
SLOW = resample_poly(FAST, 1, 5)


def info(label, person, number=0, fs=8000, suffix=".csv", duration_s=5, **details):
    record = Record(f"{label}/Smith{person}/{number}{suffix}", f"{label}{person}", label, None)
    return SimpleNamespace(record=record, fs=fs, duration_s=duration_s, details=details)


def difference(pipeline):
    """Of one signal at two rates, over its RMS, away from the ends."""
    pieces = [RawPiece(torch.tensor(x).float(), fs) for x, fs in ((FAST, 20000), (SLOW, 4000))]
    fast, slow = pipeline.clean_all(pieces, torch.device("cpu"))
    return float((fast - slow)[2000:-2000].std() / slow.std())


@pytest.mark.parametrize(
    ("rates", "hz", "warnings"),
    [([8000, 32768], None, 0), ([4000, 4000], 2000, 0), ([4000, 20000], 1600, 1)],
)
def test_the_common_bandwidth(rates, hz, warnings):
    found, noted = common_bandwidth([info("healthy", 0, fs=fs) for fs in rates], 8000)
    assert (found, len(noted)) == (hz, warnings)


def test_records_of_one_rate_lose_nothing():
    x = torch.tensor(SLOW).float()[None]
    settings = (compose([f"preprocess.bandwidth_hz={hz}"]) for hz in (2000, "null"))
    assert torch.equal(*(SignalPipeline(own).clean(x, 4000) for own in settings))


@pytest.mark.parametrize("denoise", ["gcd", "object"])
def test_a_limit_keeps_the_length_and_holds_for_any_denoiser(denoise):
    objects = {"denoise": torch.nn.Identity()} if denoise == "object" else {}
    pipeline = SignalPipeline(compose(["denoise=gcd", "preprocess.bandwidth_hz=1600"]), objects)
    pieces = [RawPiece(torch.tensor(FAST[:n]).float(), 20000) for n in range(20478, 20484)]
    for piece, x in zip(pieces, pipeline.clean_all(pieces, torch.device("cpu")), strict=True):
        assert len(x) == resampled_length(len(piece.signal), 20000, 8000)
        power = torch.fft.rfft(x * torch.hann_window(len(x))).abs() ** 2
        assert power[torch.fft.rfftfreq(len(x), 1 / 8000) > 1620].sum() < 1e-8 * power.sum()


def test_a_run_and_its_checkpoint_remove_the_difference_between_rates(train, quick, tmp_path):
    lines = ["path,label,subject,fs,unit"]
    for label, fs in (("healthy", 4000), ("myopathy", 20000)):
        for person in range(4):
            signal = emgdl.simulate(label, subject=person, fs=fs, duration_s=1.5).signal
            np.save(tmp_path / f"{label}{person}.npy", signal)
            lines.append(f"{label}{person}.npy,{label},{label}{person},{fs},mV")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    options = ["data=folder", f"data.root={tmp_path}", "model=nb", "features=amplitude"]
    folder, metrics = train(*options, "denoise=none", base=quick)
    assert any("limited to 1600 Hz" in warning for warning in metrics["warnings"])
    assert difference(Checkpoint.read(folder / "model.ckpt").pipeline()) < 0.01
    assert difference(SignalPipeline(compose(["denoise=none"]))) > 0.05
    for init, hz in ((folder, 1600), ("shipped", "auto")):
        settings, _ = resolve_init(compose([f"init={init}"]), [])
        assert settings["preprocess"]["bandwidth_hz"] == hz


@pytest.mark.parametrize("people", [3, 10])
@pytest.mark.parametrize(
    ("name", "key", "healthy", "other"),
    [
        ("file format", "suffix", ".edf", ".csv"),
        ("length", "duration_s", 3, 10),
        ("muscle", "muscle", "biceps", "deltoid"),
        ("side", "side", "left", "right"),
        ("site", "site", "Dr Smith", "Dr Jones"),
    ],
)
def test_what_alone_predicts_a_class_is_named(people, name, key, healthy, other):
    infos = [
        info(label, person, **{key: healthy if label == "healthy" else other})
        for label in CLASSES
        for person in range(people)
    ]
    (warning,) = confound_warnings(infos)
    assert f"{name} alone separates healthy" in warning
    assert "Smith" not in warning


def test_a_confound_with_exceptions_is_named():
    infos = [
        info(
            label,
            person,
            duration_s=(3 if (label == "healthy") == (person > 1) else 20) + person / 5,
        )
        for label in CLASSES
        for person in range(15)
    ]
    assert len(confound_warnings(infos)) == 1


@pytest.mark.parametrize("people", [1, 4, 10, 30])
def test_values_that_are_drawn_alike_in_every_class_bring_no_warning(people):
    rng = np.random.default_rng(0)
    for _ in range(5):
        infos = []
        for label, person in ((label, k) for label in CLASSES for k in range(people)):
            own = {"duration_s": rng.uniform(3, 20), "muscle": rng.choice(list("abcd"))}
            own |= {"side": ("left", "right")[person % 2], "site": f"{label}{person}"}
            infos += [info(label, person, site, **own) for site in range(5)]
        assert not confound_warnings(infos)
