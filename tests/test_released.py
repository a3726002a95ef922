"""What a release stored opens in every later one. Never regenerate these files; add new ones."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import emgdl
from emgdl.checkpoint.legacy.training import simulate as legacy_simulate
from emgdl.evaluation.compare import compare

STORED = Path(__file__).parent / "stored"
PARTS = STORED / "v1/parts"
EXPECTED = {
    (file.parent / name).relative_to(STORED).as_posix(): probabilities
    for file in sorted(STORED.rglob("expected.json"))
    for name, probabilities in json.loads(file.read_text()).items()
}
ON_CLEANED = [
    case
    for file in sorted(STORED.glob("*/on_cleaned_windows.json"))
    for case in json.loads(file.read_text())
]
SUBCLASS = """
from emgdl.models import CnnLstm


class Doubled(CnnLstm):
    def forward(self, signal, features):
        return 2 * super().forward(signal, features)
"""
TOLERANCE = 0.01  # behind a denoiser; test_released_answers.py says how it was measured
RECORDING = emgdl.Recording(np.load(STORED / "simulated_10khz_mv.npy"), 10000)


def assert_predicts(checkpoint, name):
    result = emgdl.load(checkpoint, trust="parts" in name).predict(RECORDING)
    assert_allclose(result.window_probabilities, EXPECTED[name], atol=TOLERANCE)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_checkpoint_gives_the_same_predictions(name, monkeypatch):
    monkeypatch.syspath_prepend(PARTS)
    assert_predicts(STORED / name, name)


@pytest.mark.parametrize(
    "case", ON_CLEANED, ids=lambda case: f"{case['checkpoint']} {case['normals']}"
)
def test_a_stored_model_gives_the_same_probabilities_on_cleaned_windows(case, monkeypatch):
    """No denoiser runs here, so this holds on every processor."""
    monkeypatch.syspath_prepend(PARTS)
    name, normals = case["checkpoint"], case["normals"] and STORED / case["normals"]
    predictor = emgdl.load(
        STORED / name if "/" in name or "." in name else name, normals=normals, trust=True
    )
    cleaned, window = np.load(STORED / "afcc65f/cleaned_mv.npy"), predictor.models[0].shape.window
    signal = torch.tensor(np.stack([cleaned[:window], cleaned[-window:]]))
    found = predictor._ensemble.assess([(signal, torch.tensor(case["features"]))])
    assert_allclose(found.probabilities, case["probabilities"], atol=1e-5, rtol=0)
    assert found.unfamiliar == case["unfamiliar"]


def test_a_users_subclass_keeps_the_base_class_that_it_was_stored_with(tmp_path, monkeypatch):
    (tmp_path / "my_subclass.py").write_text(SUBCLASS)
    monkeypatch.syspath_prepend(tmp_path)
    content = torch.load(STORED / "ae68b00/cnn_lstm.ckpt")
    content["settings"]["model"]["_target_"] = "my_subclass.Doubled"
    torch.save(content, tmp_path / "own.ckpt")
    (own,) = emgdl.load(tmp_path / "own.ckpt", trust=True).models[:1]
    (base,) = emgdl.load(STORED / "ae68b00/cnn_lstm.ckpt").models[:1]
    signal = torch.tensor(RECORDING.signal[None, :8000]).float()
    doubled = (2 * base(signal) / base.temperature).softmax(dim=-1)
    torch.testing.assert_close(own.assess(signal, signal[:, :0]).probabilities, doubled)


def test_a_class_loads_its_own_older_checkpoint():
    model = emgdl.models.CnnLstm.load_from_checkpoint(STORED / "v4/run/fold0")
    assert isinstance(model, emgdl.models.CnnLstm)
    assert model.members.shares == {"network": 0.25, "texture": 0.75}


def test_stored_normal_values_give_the_same_predictions():
    predictor = emgdl.load(STORED / "v2/lab_aware.ckpt", normals=STORED / "v2/lab.json")
    expected = json.loads((STORED / "v2/expected_with_normals.json").read_text())
    assert_allclose(predictor.predict(RECORDING).window_probabilities, expected, atol=TOLERANCE)


def test_stored_normal_values_of_format_2():
    predictor = emgdl.load(STORED / "v3/run", normals=STORED / "v3/lab.json")
    healthy = np.load(STORED / "6ec07b3/simulated_8khz_uv.npz")["healthy"]
    result = predictor.predict(emgdl.Recording(healthy, 8000, unit="uV"))
    expected = json.loads((STORED / "v3/expected_with_normals.json").read_text())
    assert_allclose(result.window_probabilities, expected["window_probabilities"], atol=TOLERANCE)
    measures = [[m.value, m.low, m.high, m.support] for m in result.measures]
    assert_allclose(measures, expected["measures"], rtol=0.027, atol=0.042)
    assert predictor.normals.limits.units[0].muscle == "biceps"


@pytest.mark.parametrize("version", ["v3", "v4", "v5"])
def test_an_interrupted_run_ends_as_it_would_have(cli, no_rendering, tmp_path, version):
    run = shutil.copytree(STORED / version / "interrupted", tmp_path / "run")
    shutil.copytree(STORED / "v4/denoiser", tmp_path / "denoiser")  # which the later run names
    status, _, err = cli("train", "resume=run")
    assert status == 0, err
    for name in ("predictions.csv", "validation.csv"):
        resumed, whole = (pd.read_csv(folder / name) for folder in (run, STORED / version / "run"))
        pd.testing.assert_frame_equal(resumed, whole, atol=TOLERANCE)


def test_the_stored_files_of_0_4_give_the_same_answers():
    expected = json.loads((STORED / "v4/answers.json").read_text())
    predictors = {
        "with_normals": emgdl.load(STORED / "v4/run", normals=STORED / "v4/lab.json"),
        "shipped": emgdl.load("cnn_lstm_texture"),
    }
    for name, predictor in predictors.items():
        assert_allclose(
            predictor.predict(RECORDING).window_probabilities, expected[name], atol=TOLERANCE
        )
    assert predictors["with_normals"].decision["target"] == 0.8
    for name, weights in (("own", STORED / "v4/denoiser"), ("shipped", "gcd_net")):
        cleaned = emgdl.denoiser("gcd_net", 10000, weights=weights)(RECORDING.signal)
        assert_allclose(
            cleaned[4000:4040], expected["denoised"][name], atol=0.03 * RECORDING.signal.std()
        )


def test_normal_values_for_the_shipped_model_of_0_4_keep_their_call():
    expected = json.loads((STORED / "afcc65f/shipped_with_normals.json").read_text())
    result = emgdl.load(normals=STORED / "afcc65f/shipped_lab.json").predict(RECORDING)
    assert (result.label, result.uncertain) == (expected["label"], expected["uncertain"])
    assert_allclose(result.window_probabilities, expected["window_probabilities"], atol=TOLERANCE)


def test_stored_edits():
    (muscle,) = emgdl.examine([RECORDING], edited=STORED / "v4/edits.json").muscles
    first, second, *_ = muscle.sites[0].decomposition.units
    assert first.duration_ms == pytest.approx(5)
    assert second.left_out


@pytest.mark.parametrize("name", ["v1/run", "v1/finished", "v2/run", "v3/run", "v4/run", "v5/run"])
def test_a_stored_run_is_compared_and_resumed(cli, name):
    run = STORED / name
    score = json.loads((run / "metrics.json").read_text())["record"]["balanced_accuracy"]
    assert compare([run]).entries[0].score == pytest.approx(score)
    status, out, _ = cli("train", f"resume={run}")
    assert status == 0
    assert f"{score:.3f}" in out


def test_an_interrupted_run_keeps_its_finished_folds(cli, no_rendering, tmp_path):
    run = shutil.copytree(STORED / "v1/interrupted", tmp_path / "run")
    first_fold = (run / "fold0/model.ckpt").read_bytes()
    overrides = json.loads((STORED / "v1/finished/metrics.json").read_text())["overrides"]
    _, _, err = cli("train", *overrides, "resume=true", "hydra.run.dir=run")
    assert "give only resume=run" in err  # that command has other defaults now
    status, _, err = cli("train", "resume=run")
    assert status == 0, err
    assert (run / "fold0/model.ckpt").read_bytes() == first_fold
    resumed, whole = (pd.read_csv(r / "predictions.csv") for r in (run, STORED / "v1/finished"))
    pd.testing.assert_frame_equal(resumed, whole, atol=TOLERANCE)
    assert compare([run, STORED / "v1/finished"]).entries[0].seeds == 2


def train_parts(cli, monkeypatch, *more):
    monkeypatch.syspath_prepend(PARTS)
    monkeypatch.setattr(emgdl, "simulate", legacy_simulate)  # their cohort's
    parts = ["data=clinic", "features=own", *more]
    quick = ["trainer=cpu", "trainer.max_epochs=3", "loader.min_batches=4", "hydra.run.dir=out"]
    return cli("train", "--config-dir", PARTS / "conf", *parts, *quick)


def test_a_users_parts_train_as_they_did(cli, no_rendering, tmp_path, monkeypatch):
    status, _, err = train_parts(
        cli, monkeypatch, "model=minimal", "denoise=clipper", "augment=invert"
    )
    assert status == 0, err
    assert_predicts(tmp_path / "out", "v1/parts/minimal.ckpt")


def test_a_hook_that_does_not_call_super_is_named(cli, no_rendering, monkeypatch):
    status, _, err = train_parts(cli, monkeypatch, "model=hooked")
    assert status == 2
    assert "Call the same hook of super()" in err


def test_the_public_names_exist_and_load_lazily():
    assert all(getattr(emgdl, name) for name in emgdl.__all__)
    code = "import sys, emgdl.cli; sys.exit(bool({'torch', 'numpy', 'hydra'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
