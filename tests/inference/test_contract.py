"""A model from outside the package, with normal values of its own kind, works everywhere."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emgdl
from emgdl import EmgdlError, Recording

TOY = '''
import torch
from emgdl.models import Classifier


class Toy(Classifier):
    """It reads the level and the slope. Its normal value is the controls' median level."""

    normals_kind = "toy"

    def __init__(self, shape):
        super().__init__(shape)
        self.layer = torch.nn.Linear(2, shape.classes)

    def forward(self, signal, features):
        return self.layer(torch.stack([signal.std(-1), signal.diff().std(-1)], -1).log())

    def fit_normals(self, controls):
        return {"level": float(torch.cat([c.signal.std(-1) for c in controls]).median())}

    def assess(self, signal, features, normals=None):
        return super().assess(signal * 0.05 / normals["level"] if normals else signal, features)
'''
CLASSES = ["healthy", "myopathy", "neuropathy"]
FILES = ["--fs", 8000, "--unit", "mV", "--trust"]


def recorded(label, subject):
    return 3 * emgdl.simulate(label, subject=subject, duration_s=3).signal


def toy_model(folder):
    return [f"hydra.searchpath=['file://{folder.as_posix()}/conf']", "model=toy"]


@pytest.fixture(scope="module")
def toy(tmp_path_factory, train):
    """A run with split.controls, one of whose controls also has a recording of pure noise."""
    folder = tmp_path_factory.mktemp("toy")
    (folder / "toy_model.py").write_text(TOY)
    for label in CLASSES:
        for person in range(4):
            place = folder / f"lab/{label}/{label}{person}"
            place.mkdir(parents=True)
            np.save(place / "0.npy", recorded(label, 70 + person))
            if label == "healthy":
                np.save(place / "noise.npy", np.random.default_rng(person).normal(0, 1, 24000))
    (folder / "conf/model").mkdir(parents=True)
    (folder / "conf/model/toy.yaml").write_text("_target_: toy_model.Toy")
    other = ["data@test_data=folder", f"test_data.root={folder / 'lab'}", "test_data.fs=8000"]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        run, _ = train(*toy_model(folder), *other, "test_data.unit=mV", "split.controls=3")
        split = pd.read_csv(run / "split.csv")
        (folder / "controls").mkdir()
        for subject in set(split["subject"][split["part"] == "controls"]):
            person = subject.rpartition("/")[2]
            (folder / "lab/healthy" / person).rename(folder / "controls" / person)
        yield run, folder


def test_evaluation_and_users_measure_controls_alike(toy):
    run, folder = toy
    normals = emgdl.normals(
        folder / "controls", checkpoint=run, trust=True, fs=8000, unit="mV", limits=False
    )
    assert normals.records == 3  # the noise is screened out
    recording = Recording(recorded("myopathy", 70), 8000)
    with_normals = emgdl.load(run, trust=True, normals=normals).predict(recording)
    tested = pd.read_csv(run / "predictions.csv")
    rows = tested[tested["subject"].str.endswith("myopathy0")].filter(like="p_")
    assert_allclose(with_normals.window_probabilities, rows, atol=1e-4)
    without = emgdl.load(run, trust=True).predict(recording)
    assert not np.allclose(without.window_probabilities, rows, atol=0.01)


@pytest.mark.release
def test_from_folder_to_report(toy, cli, tmp_path):
    run, folder = toy
    status, _, err = cli(
        "normals", folder / "controls", "-o", "lab.json", "--checkpoint", run, *FILES
    )
    assert status == 0, err
    assert list(json.loads((tmp_path / "lab.json").read_text())["fitted"][0]) == ["level"]
    patient = folder / "lab/myopathy/myopathy0"
    more = ["--normals", "lab.json", "--patient", "--report", "r.html"]
    status, _, err = cli("predict", patient, *more, "--checkpoint", run, *FILES)
    assert status == 0, err
    assert "3 recordings of 3 people" in (tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(EmgdlError, match="are for toy models"):
        emgdl.load("lab_aware", normals=tmp_path / "lab.json")


def test_fitted_values_do_not_serve_other_weights(toy, train):
    run, folder = toy
    normals = emgdl.normals(
        folder / "controls", checkpoint=run, trust=True, fs=8000, unit="mV", limits=False
    )
    other, _ = train(*toy_model(folder), "seed=1")
    with pytest.raises(EmgdlError, match="fitted to other weights"):
        emgdl.load(other, trust=True, normals=normals)
