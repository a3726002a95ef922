"""The models of each release give the answers that they gave then, and its runs resume.

All stored signals are simulated. Never regenerate the files in stored/; add new ones.
"""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emgdl

STORED = Path(__file__).parent / "stored"
SHIPPED = {"6ec07b3": "lab_aware", "ae68b00": "cnn_lstm"}  # by the names that they have now
FS = 8000
# Processors round differently, and gcd's choice of prototypes magnifies that. A change of 1e-7 in
# these recordings moves a window's probability by up to 0.0032, a measure by 0.9%, and its support
# by 0.014. The tolerances are three times that. test_released.py tests the models alone, to 1e-5.
TOLERANCE = 0.01
MEASURE_TOLERANCE, SUPPORT_TOLERANCE = 0.027, 0.042
CLASSES = ["healthy", "myopathy", "neuropathy"]
SIMULATED = [*CLASSES, "short", "faint", "loud", "hum and rest", "flat"]
PATIENTS = {
    "three sites": ["healthy", "myopathy", "neuropathy"],
    "one declined": ["neuropathy", "hum and rest", "flat"],
    "half unfamiliar": ["healthy", "faint"],
}
REAL = [*(f"emgdb/emg_{label}.hea" for label in CLASSES), "forms/R00108.hea"]
MODELS = ["shipped", "shipped with normals", "cnn_lstm"]


@cache
def load(release, model):
    if model == "cnn_lstm":
        return emgdl.load(STORED / release / "cnn_lstm.ckpt")
    normals = STORED / release / "lab.json" if "normals" in model else None
    return emgdl.load(SHIPPED[release], normals=normals)


@cache
def answers(release):
    return json.loads((STORED / release / "answers.json").read_text())


@pytest.fixture(params=SHIPPED)
def release(request):
    return request.param


def simulated(name):
    if name == "short":
        return emgdl.Recording(np.load(STORED / "simulated_10khz_mv.npy"), 10000)
    with np.load(STORED / "6ec07b3/simulated_8khz_uv.npz") as arrays:
        signals = {key: arrays[key] / 1000 for key in arrays}
    signals["faint"] = 0.15 * signals["healthy"]
    signals["loud"] = 6 * signals["neuropathy"]
    signals["flat"] = np.zeros(3 * FS)
    with_rest = np.concatenate([signals["rest"], signals["neuropathy"]])
    time_s = np.arange(len(with_rest)) / FS
    mains = 0.01 * np.sin(2 * np.pi * 50 * time_s)
    tone = 0.015 * np.sin(2 * np.pi * 437 * time_s)
    signals["hum and rest"] = with_rest + mains + tone
    return emgdl.Recording(signals[name], FS)


def answer(result):
    """All of a prediction but its wording."""
    return {
        "label": result.label,
        "probabilities": result.probabilities,
        "window_probabilities": result.window_probabilities.tolist(),
        "start_s": result.start_s.tolist(),
        "unfamiliar": result.unfamiliar,
        "uncertain": result.uncertain,
        "measures": {m.name: [m.value, m.low, m.high] for m in result.measures},
        "support": {m.name: m.support for m in result.measures},
    }


def assert_same_answer(result, release, model, name):
    released = answers(release)[model][name]
    current = answer(result)
    assert current["label"] == released["label"]
    assert current["unfamiliar"] == released["unfamiliar"]
    assert current["uncertain"] == released["uncertain"]
    assert current["probabilities"] == pytest.approx(released["probabilities"], abs=TOLERANCE)
    assert current["start_s"] == pytest.approx(released["start_s"], abs=1e-3)
    windows = current["window_probabilities"]
    assert_allclose(windows, released["window_probabilities"], atol=TOLERANCE)
    assert current["support"] == pytest.approx(released["support"], abs=SUPPORT_TOLERANCE)
    for measure, values in released["measures"].items():
        assert current["measures"][measure] == pytest.approx(values, rel=MEASURE_TOLERANCE)


@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.parametrize("model", MODELS)
def test_a_simulated_recording_gets_the_same_answer(release, model, name):
    assert_same_answer(load(release, model).predict(simulated(name)), release, model, name)


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("model", MODELS)
def test_a_real_recording_gets_the_same_answer(release, real, model, name):
    assert_same_answer(load(release, model).predict(real / name), release, model, name)


@pytest.mark.parametrize("patient", PATIENTS)
@pytest.mark.parametrize("model", MODELS)
def test_a_patient_gets_the_same_answer(release, model, patient):
    results = load(release, model).predict_all(map(simulated, PATIENTS[patient]))
    assert_same_answer(load(release, model).pool(results), release, model, patient)


def test_released_normal_values_need_no_checkpoint(release):
    predictor = emgdl.load(normals=STORED / release / "lab.json")
    for name in CLASSES:
        result = predictor.predict(simulated(name))
        assert_same_answer(result, release, "shipped with normals", name)


def test_the_released_network_gives_the_same_embedding():
    embedding = load("ae68b00", "shipped").embed(simulated("healthy"))[0]
    assert_allclose(embedding, answers("ae68b00")["embedding"], atol=0.01)


def test_an_interrupted_run_ends_with_the_same_predictions(cli, no_rendering, tmp_path, release):
    run = shutil.copytree(STORED / release / "interrupted", tmp_path / "run")
    first_fold = (run / "fold0/model.ckpt").read_bytes()
    status, _, err = cli("train", "resume=run")
    assert status == 0, err
    assert (run / "fold0/model.ckpt").read_bytes() == first_fold
    resumed = pd.read_csv(run / "predictions.csv")
    uninterrupted = pd.read_csv(STORED / release / "uninterrupted_predictions.csv")
    pd.testing.assert_frame_equal(resumed[uninterrupted.columns], uninterrupted, atol=TOLERANCE)
    result = emgdl.load(run).predict(simulated("healthy"))
    assert_same_answer(result, release, "cnn_lstm", "healthy")
