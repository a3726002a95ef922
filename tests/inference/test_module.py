"""`predictor.module` and `emgdl export`, against `predict`."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.inference.export import export
from emgdl.settings import build, defaults

STORED = Path(__file__).parents[1] / "stored"
FS, SECONDS = 10000, 2.3


def contractions(fs=FS, seconds=SECONDS):
    """One of each class. The last has hum that the notches miss, and is unfamiliarly large."""
    labels = ("healthy", "myopathy", "neuropathy")
    x = np.stack([emgdl.simulate(label, fs=fs, duration_s=seconds).signal for label in labels])
    x[2] = 3 * (x[2] + 0.5 * x[2].std() * np.sin(2 * np.pi * 333 * np.arange(x.shape[1]) / fs))
    return x.astype(np.float32)


def check_against_predict(predictor, outputs, signals, fs=FS):
    for probabilities, label, possible, signal in zip(*outputs, signals, strict=True):
        result = predictor.predict(Recording(signal, fs), start_s=0)
        assert_allclose(probabilities, [*result.probabilities.values()], atol=0.01)
        assert [*predictor.classes, None][label] == result.label
        if not result.unusual_recorder:
            assert possible.tolist() == [name in result.possible for name in predictor.classes]


@pytest.mark.parametrize(
    ("checkpoint", "normals"),
    [
        ("shipped", None),
        (STORED / "v5/ensemble.ckpt", STORED / "v5/lab.json"),
        pytest.param("lab_aware", STORED / "6ec07b3/lab.json", marks=pytest.mark.release),
        pytest.param(["shipped", "cnn_lstm"], None, marks=pytest.mark.release),
    ],
)
def test_it_gives_the_calls_of_predict(checkpoint, normals):
    predictor, signals = emgdl.load(checkpoint, normals=normals), contractions()
    outputs = predictor.module(FS, SECONDS)(torch.from_numpy(signals))
    check_against_predict(predictor, outputs, signals)


@pytest.mark.parametrize("setting", ["decision.sensitivity=0.99", "vote=majority"])
def test_it_obeys_the_operating_point_and_the_vote(train, setting):
    predictor = emgdl.load(train("model=mlp", "features=amplitude", "logger=none", setting)[0])
    signals = contractions()[:2]
    outputs = predictor.module(FS, SECONDS)(torch.from_numpy(signals))
    check_against_predict(predictor, outputs, signals)


@pytest.fixture(scope="module")
def small():
    return emgdl.load(STORED / "v5/run/fold0")


def test_a_flat_or_damaged_row_gets_no_label_and_leaves_the_others_alone(small):
    module, signals = small.module(FS, SECONDS), torch.from_numpy(contractions())
    damaged = signals[0].repeat(6, 1)
    damaged[1], damaged[2, 5], damaged[3, -1], damaged[4, 900:1200] = 0.2, torch.nan, torch.inf, 0
    damaged[5] *= 1e30
    probabilities, label, possible = module(damaged)
    assert label[1:].tolist() == [-1] * 5
    assert probabilities[1:].isnan().all()
    assert not possible[1:].any()
    assert_allclose(probabilities[0], module(signals).probabilities[0], atol=1e-4)


def test_moving_it_leaves_the_predictor_as_it_was(small):
    outputs = small.module(FS, SECONDS).to("meta")(torch.empty(4, 23000, device="meta"))
    assert [tuple(output.shape) for output in outputs] == [(4, 3), (4,), (4, 3)]
    assert small.predict(Recording(contractions()[0], FS)).label


@pytest.mark.parametrize(
    ("fs", "seconds", "message"),
    [(1000, 5, "too low"), (FS, 0.5, "1 s or more"), (FS, 200, "in pieces"), (FS, -1, "seconds")],
)
def test_a_rate_or_length_that_cannot_be_classified_is_refused(small, fs, seconds, message):
    with pytest.raises(EmgdlError, match=message):
        small.module(fs, seconds)


@pytest.mark.parametrize(
    ("settings", "part"),
    [
        (["model=dt", "features=amplitude", "model.search=null"], "model DecisionTree"),
        (["model=mlp", "features=amplitude", "denoise=emd"], "denoiser E"),
    ],
)
def test_a_part_that_cannot_be_exported_is_named(train, cli, tmp_path, settings, part):
    run, _ = train(*settings, "data.sites=1", "data.duration_s=1", "logger=none")
    status, _, error = cli("export", run, "-o", "a.onnx", "--fs", FS, "--seconds", 2)
    assert status == 2
    assert part in error
    assert not list(tmp_path.iterdir())


def test_a_file_that_differs_from_predict_is_not_kept(small, tmp_path, monkeypatch):
    def wrong(module, *_):
        return b"", lambda signal: [module(torch.from_numpy(signal))[0].numpy() + 0.02]

    monkeypatch.setattr("emgdl.inference.export._as_pt2", wrong)
    with pytest.raises(EmgdlError, match=r"differ from predict's by 0\.02"):
        export(small, tmp_path / "a.pt2", FS, 1)
    assert not list(tmp_path.iterdir())


WITHOUT_EMGDL = """
import sys, numpy, torch
from torch.export.passes import move_to_device_pass
sys.modules["emgdl"] = None
metadata = {"classes": ""}
program = torch.export.load("a.pt2", extra_files=metadata)
signal = torch.from_numpy(numpy.load("signal.npy"))
numpy.savez("outputs.npz", *program.module()(signal))
assert "myopathy" in metadata["classes"]
assert move_to_device_pass(program, "meta").module()(signal.to("meta"))[0].is_meta
"""


@pytest.mark.release
def test_a_pt2_file_runs_without_emgdl_on_any_device(small, cli, tmp_path):
    run = STORED / "v5/run/fold0"
    status, printed, _ = cli("export", run, "-o", "a.pt2", "--fs", FS, "--seconds", SECONDS)
    assert status == 0
    assert "screening contractions stays outside" in printed
    signals = contractions()[:2]
    np.save(tmp_path / "signal.npy", signals)
    subprocess.run([sys.executable, "-c", WITHOUT_EMGDL], cwd=tmp_path, check=True)
    check_against_predict(small, np.load(tmp_path / "outputs.npz").values(), signals)
    with zipfile.ZipFile(tmp_path / "a.pt2") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert str(STORED.parents[1]).encode() not in content
    assert sys.prefix.encode() not in content


@pytest.mark.release
@pytest.mark.parametrize(
    ("checkpoint", "normals"),
    [("shipped", None), (STORED / "v5/ensemble.ckpt", STORED / "v5/lab.json")],
)
def test_an_onnx_file_on_real_records(real, tmp_path, checkpoint, normals):
    import onnxruntime

    predictor, file = emgdl.load(checkpoint, normals=normals), tmp_path / "a.onnx"
    recordings = [emgdl.read(one) for one in sorted(real.glob("emglab/*BB66.hea"))[:2]]
    fs = recordings[0].fs
    export(predictor, file, fs, 4)
    session = onnxruntime.InferenceSession(file)
    signals = np.stack([one.signal[: round(4 * fs)] for one in recordings])
    outputs = session.run(None, {"signal": np.concatenate([signals, np.nan * signals])})
    check_against_predict(predictor, [output[:2] for output in outputs], signals, fs)
    assert outputs[1][2:].tolist() == [-1, -1]
    metadata = session.get_modelmeta().custom_metadata_map
    assert json.loads(metadata["classes"]) == predictor.classes
    assert (float(metadata["fs"]), metadata["unit"]) == (fs, "mV")
    assert "stays outside" in metadata["caveat"]
    assert str(STORED.parents[1]).encode() not in file.read_bytes()


@pytest.mark.release
@pytest.mark.parametrize("name", ["gcd", "gcd_net"])
def test_torch_export_takes_a_denoiser_alone(name):
    denoiser = build("denoise", defaults("denoise", name), fs=8000)
    signals = torch.from_numpy(contractions(8000, 1))
    expected = denoiser(signals)
    program = torch.export.export(denoiser, (signals,))
    assert (program.module()(signals) - expected).std() < 0.01 * expected.std()
