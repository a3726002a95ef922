"""Every network, and one from outside the package, gets all that `SignalClassifier` offers."""

import io
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
from lightning import Trainer
from numpy.testing import assert_allclose

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.models import Shape, SignalClassifier
from emgdl.training.overrides import compose

pytestmark = pytest.mark.slow
OUTSIDE = """
from torch import nn


class Encoder(nn.Module):
    def __init__(self, width=4, activation=None):
        super().__init__()
        self.width = width
        self.conv = nn.Conv1d(1, width, 16, 16)
        self.activation = activation or nn.ReLU()

    def forward(self, signal):
        return self.activation(self.conv(10 * signal[:, None])).mean(dim=-1)


class Loss(nn.CrossEntropyLoss):
    pass
"""
NETWORKS = {
    name: [f"model={name}"]
    for name in ("cnn_lstm", "resnet", "inception", "transformer", "filterbank")
} | {
    "outside": [
        "model=network",
        "model.encoder._target_=my_networks.Encoder",
        "+model.encoder.width=6",
        "+model.encoder.activation._target_=torch.nn.Softplus",
    ]
}
SHAPE = Shape(3, 0, 8000, 8000.0)


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    """It holds a user's module, and three healthy people behind an amplifier with a gain of 3."""
    folder = tmp_path_factory.mktemp("networks")
    (folder / "my_networks.py").write_text(OUTSIDE)
    for person in range(3):
        (folder / f"controls/{person}").mkdir(parents=True)
        np.save(folder / f"controls/{person}/0.npy", 3 * recording("healthy", 70 + person).signal)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder


def recording(label, subject, site=0):
    return Recording(emgdl.simulate(label, subject=subject, site=site, duration_s=3).signal, 8000)


def changed(before, after):
    weights = dict(before.named_parameters())
    return {name for name, own in after.named_parameters() if not torch.equal(own, weights[name])}


def check_predictions(run, predictor):
    (name, label), rows = next(
        iter(pd.read_csv(run / "predictions.csv").groupby(["record", "label"]))
    )
    own = recording(label, int(name[-4:-2]), int(name[-1]))
    result = predictor.predict(own)
    assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-4)
    assert predictor.embed(own).shape == (3, 64)
    model = predictor.models[0]
    assert model.temperature != 1
    windows = torch.tensor(predictor.inputs(own)[0])
    assert model.familiarity.limit > 0
    assert model.assess(300 * windows, windows[:, :0]).unfamiliar.all()


def check_normals(run, folder):
    options = {"fs": 8000, "unit": "mV", "limits": False}
    normals = emgdl.normals(folder / "controls", checkpoint=run, trust=True, **options)
    loud = Recording(3 * recording("myopathy", 80).signal, 8000)
    result = emgdl.load(run, trust=True, normals=normals).predict(loud)
    assert len(result.measures) == 6
    assert result.probabilities != result.without_normals


def check_export(model):
    model.temperature.fill_(0.3)
    program = model.to_onnx(optimize=False)  # a third quicker; test_export.py has the default
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    signal = torch.tensor(recording("myopathy", 80).signal[:16000]).view(2, -1)
    expected = model.probabilities(signal, signal[:, :0]).detach()
    for size in (1, 2):
        (found,) = session.run(None, {"signal": signal[:size].numpy()})
        assert_allclose(found, expected[:size], atol=1e-4)


@pytest.mark.parametrize("name", NETWORKS)
def test_it_predicts_takes_normals_is_fine_tuned_and_exports(name, train, folder):
    # Every encoder gets the same fixed statistics, which take most of an export's time.
    is_whole = name in ("outside", "cnn_lstm")
    run, _ = train(*NETWORKS[name], "logger=none", *([] if is_whole else ["model.octaves=false"]))
    if name == "outside":
        with pytest.raises(EmgdlError, match=r"my_networks\.Encoder.*trust=True"):
            emgdl.load(run)
    predictor = emgdl.load(run, trust=name == "outside")
    check_predictions(run, predictor)
    check_normals(run, folder)

    start = [f"init={run}", "trust=true", "logger=none", "init_layers=encoder", "freeze=true"]
    tuned, metrics = train(*start)
    before = predictor.models[0]
    trained = changed(before, emgdl.load(tuned, trust=True).models[0])
    assert "dense.1.weight" in trained
    assert not any(name.startswith("encoder.") for name in trained)
    assert metrics["init"]["loaded"] == [f"encoder.{name}" for name in before.encoder.state_dict()]
    if not is_whole:
        before.texture = None
    if name != "cnn_lstm":  # test_export.py has it
        check_export(before)


def test_all_networks_get_the_same_windows_and_batches():
    shared = ("preprocess", "augment", "loader", "features", "trainer")
    settings = [compose(overrides) for overrides in NETWORKS.values()]
    assert all(
        [own[key] for key in shared] == [settings[0][key] for key in shared] for own in settings
    )


def test_under_a_plain_trainer(tmp_path):
    from my_networks import Encoder

    cohort = emgdl.data.Simulated(subjects_per_class=4, sites=2, duration_s=3)
    data = emgdl.data.EmgDataModule(cohort, features="none", batch_size=8, min_batches=2)
    model = SignalClassifier(data.shape, Encoder(width=5)).train_with(loss="focal")
    trainer = Trainer(
        max_steps=2, logger=False, default_root_dir=tmp_path, enable_progress_bar=False
    )
    trainer.fit(model, data)
    trainer.save_checkpoint(tmp_path / "own.ckpt")
    (loaded,) = emgdl.load(tmp_path / "own.ckpt", trust=True).models
    assert loaded.encoder.width == 5
    assert not changed(model, loaded)


def test_an_outside_loss_needs_no_trust(train):
    run, _ = train("model=mlp", "+loss._target_=my_networks.Loss", "logger=none")
    assert emgdl.load(run).classes == ["healthy", "myopathy", "neuropathy"]


def test_a_config_folder_from_python(tiny, tmp_path, no_rendering):
    (tmp_path / "conf/model").mkdir(parents=True)
    text = "# @package _global_\ndefaults: [network, _self_]\n"
    text += "model: {encoder: {_target_: my_networks.Encoder, width: 7}}"
    (tmp_path / "conf/model/mine.yaml").write_text(text)
    run = emgdl.train(*tiny, "model=mine", folder=tmp_path / "run", config_dir=tmp_path / "conf")
    assert run.predictor.models[0].encoder.width == 7


@pytest.mark.parametrize(
    ("encoder", "cause"),
    [
        (torch.nn.Conv1d(1, 4, 5), r"fails on a batch of shape \(2, 8000\)"),
        (torch.nn.Unflatten(1, (2, -1)), r"gives \(2, 2, 4000\) for two windows"),
        ({"_target_": "my_networks.Encoder", "widht": 3}, r"Did you mean model\.encoder\.width"),
    ],
)
def test_a_wrong_encoder_is_explained(encoder, cause):
    with pytest.raises(EmgdlError, match=cause):
        SignalClassifier(SHAPE, encoder)


def test_a_saved_program_holds_no_path(folder):
    model = SignalClassifier(SHAPE, {"_target_": "my_networks.Encoder"}).eval()
    program = model.to_exported_program()
    signal = torch.randn(2, 8000)
    torch.testing.assert_close(program.module()(signal), model.probabilities(signal, signal[:, :0]))
    torch.export.save(program, file := io.BytesIO())
    for path in (folder, Path(emgdl.__file__).parent, Path(torch.__file__).parent):
        assert str(path).encode() not in file.getvalue()
