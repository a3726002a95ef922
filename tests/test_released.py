"""What a release stored opens in every later one. Never regenerate these files; add new ones."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emgdl
from emgdl.evaluation.compare import compare

STORED = Path(__file__).parent / "stored"
PARTS = STORED / "v1/parts"
EXPECTED = {
    (file.parent / name).relative_to(STORED).as_posix(): probabilities
    for file in sorted(STORED.rglob("expected.json"))
    for name, probabilities in json.loads(file.read_text()).items()
}
RECORDING = emgdl.Recording(np.load(STORED / "simulated_10khz_mv.npy"), 10000)


def assert_predicts(checkpoint, name):
    result = emgdl.load(checkpoint, trust="parts" in name).predict(RECORDING)
    assert_allclose(result.window_probabilities, EXPECTED[name], atol=2e-3)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_checkpoint_gives_the_same_predictions(name, monkeypatch):
    monkeypatch.syspath_prepend(PARTS)
    assert_predicts(STORED / name, name)


def test_stored_normal_values_give_the_same_predictions():
    predictor = emgdl.load(STORED / "v2/lab_aware.ckpt", normals=STORED / "v2/lab.json")
    expected = json.loads((STORED / "v2/expected_with_normals.json").read_text())
    assert_allclose(predictor.predict(RECORDING).window_probabilities, expected, atol=2e-3)


def test_stored_normal_values_of_format_2():
    predictor = emgdl.load(STORED / "v3/run", normals=STORED / "v3/lab.json")
    healthy = np.load(STORED / "6ec07b3/simulated_8khz_uv.npz")["healthy"]
    result = predictor.predict(emgdl.Recording(healthy, 8000, unit="uV"))
    expected = json.loads((STORED / "v3/expected_with_normals.json").read_text())
    assert_allclose(result.window_probabilities, expected["window_probabilities"], atol=5e-3)
    measures = [[m.value, m.low, m.high, m.support] for m in result.measures]
    assert_allclose(measures, expected["measures"], rtol=0.02, atol=0.02)
    assert predictor.normals.limits.units[0].muscle == "biceps"


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_an_interrupted_run_ends_as_it_would_have(cli, no_rendering, tmp_path, version):
    run = shutil.copytree(STORED / version / "interrupted", tmp_path / "run")
    shutil.copytree(STORED / "v4/denoiser", tmp_path / "denoiser")  # which the later run names
    status, _, err = cli("train", "resume=run")
    assert status == 0, err
    for name in ("predictions.csv", "validation.csv"):
        resumed, whole = (pd.read_csv(folder / name) for folder in (run, STORED / version / "run"))
        pd.testing.assert_frame_equal(resumed, whole, atol=5e-3)


def test_the_stored_files_of_0_4_give_the_same_answers():
    expected = json.loads((STORED / "v4/answers.json").read_text())
    predictors = {
        "with_normals": emgdl.load(STORED / "v4/run", normals=STORED / "v4/lab.json"),
        "shipped": emgdl.load("cnn_lstm_texture"),
    }
    for name, predictor in predictors.items():
        assert_allclose(
            predictor.predict(RECORDING).window_probabilities, expected[name], atol=5e-3
        )
    assert predictors["with_normals"].decision["target"] == 0.8
    for name, weights in (("own", STORED / "v4/denoiser"), ("shipped", "gcd_net")):
        cleaned = emgdl.denoiser("gcd_net", 10000, weights=weights)(RECORDING.signal)
        assert_allclose(cleaned[4000:4040], expected["denoised"][name], atol=2e-4)


def test_stored_edits():
    (muscle,) = emgdl.examine([RECORDING], edited=STORED / "v4/edits.json").muscles
    first, second, *_ = muscle.sites[0].decomposition.units
    assert first.duration_ms == pytest.approx(5)
    assert second.left_out


@pytest.mark.parametrize("name", ["v1/run", "v1/finished", "v2/run", "v3/run", "v4/run"])
def test_a_stored_run_is_compared_and_resumed(cli, name):
    run = STORED / name
    score = json.loads((run / "metrics.json").read_text())["record"]["balanced_accuracy"]
    assert compare([run]).entries[0].score == pytest.approx(score)
    status, out, _ = cli("train", f"resume={run}")
    assert status == 0
    assert f"{score:.3f}" in out


@pytest.mark.parametrize("repeat_the_command", [False, True])
def test_an_interrupted_run_keeps_its_finished_folds(
    cli, no_rendering, tmp_path, repeat_the_command
):
    run = shutil.copytree(STORED / "v1/interrupted", tmp_path / "run")
    first_fold = (run / "fold0/model.ckpt").read_bytes()
    command = ["resume=run"]
    if repeat_the_command:
        overrides = json.loads((STORED / "v1/finished/metrics.json").read_text())["overrides"]
        command = [*overrides, "resume=true", "hydra.run.dir=run"]
    status, _, err = cli("train", *command)
    assert status == 0, err
    assert (run / "fold0/model.ckpt").read_bytes() == first_fold
    resumed, whole = (pd.read_csv(r / "predictions.csv") for r in (run, STORED / "v1/finished"))
    pd.testing.assert_frame_equal(resumed, whole, atol=2e-3)
    assert compare([run, STORED / "v1/finished"]).entries[0].seeds == 2


@pytest.mark.parametrize(
    ("model", "more"),
    [("minimal", ["denoise=clipper", "augment=invert"]), ("hooked", ["denoise=smoother"])],
)
def test_a_users_parts_train_as_they_did(cli, no_rendering, tmp_path, monkeypatch, model, more):
    monkeypatch.syspath_prepend(PARTS)
    monkeypatch.setattr(emgdl, "simulate", partial(emgdl.simulate, version=1))  # their cohort's
    parts = ["data=clinic", "features=own", f"model={model}", *more]
    quick = ["trainer=cpu", "trainer.max_epochs=3", "loader.min_batches=4", "hydra.run.dir=out"]
    status, _, err = cli("train", "--config-dir", PARTS / "conf", *parts, *quick)
    assert status == 0, err
    assert_predicts(tmp_path / "out", f"v1/parts/{model}.ckpt")


def test_the_public_names_exist_and_load_lazily():
    assert all(getattr(emgdl, name) for name in emgdl.__all__)
    code = "import sys, emgdl.cli; sys.exit(bool({'torch', 'numpy', 'hydra'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
