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
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.models import Shape, SignalClassifier
from emgdl.models.loading import build_model
from emgdl.training.overrides import compose
from emgdl.training.run import data_module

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


class Zeros(nn.Module):
    def forward(self, signal):
        return signal.new_zeros(len(signal), 8)


class Loss(nn.CrossEntropyLoss):
    pass
"""
NETWORKS = {
    name: [f"model={name}"]
    for name in ("cnn_lstm", "resnet", "inception", "transformer", "filterbank", "minirocket")
} | {
    "ensemble": [
        "model=ensemble",
        "model.encoder._target_=my_networks.Encoder",
        "model.octaves=true",
    ],
    "outside": [
        "model=network",
        "model.encoder._target_=my_networks.Encoder",
        "+model.encoder.width=6",
        "+model.encoder.activation._target_=torch.nn.Softplus",
    ],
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
    assert model.temperature == 0.5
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


OTHER_ENCODERS = ["resnet", "inception", "transformer", "filterbank"]


@pytest.mark.parametrize("name", OTHER_ENCODERS)
def test_an_encoder_appends_its_level_and_otherwise_ignores_the_gain(name):
    model = build_model(compose([f"model={name}"]), SHAPE).eval()
    signal = torch.tensor(recording("myopathy", 80).signal[None, :8000]).float()
    usual, doubled = model.encoder(signal), model.encoder(2 * signal)
    assert_allclose(usual[:, :-2].detach(), doubled[:, :-2].detach(), atol=1e-3)
    assert_allclose((doubled - usual)[:, -2:].detach(), np.log(2), atol=1e-3)


@pytest.mark.release
@pytest.mark.parametrize("name", [*OTHER_ENCODERS, "cnn_lstm", "minirocket", "ensemble"])
def test_it_exports(name, train):
    check_export(emgdl.load(train(*NETWORKS[name], "logger=none")[0], trust=True).models[0])


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.release) if n in OTHER_ENCODERS else n for n in NETWORKS],
)
def test_it_predicts_takes_normals_and_is_fine_tuned(name, train, folder, monkeypatch):
    monkeypatch.setattr("emgdl.models.scoring.temperature", lambda *_: 0.5)
    run, metrics = train(*NETWORKS[name], "logger=none")
    assert ("members" in metrics) == (name == "ensemble")
    if name == "outside":
        with pytest.raises(EmgdlError, match=r"my_networks\.Encoder.*trust=True"):
            emgdl.load(run)
    predictor = emgdl.load(run, trust=name in ("outside", "ensemble"))
    check_predictions(run, predictor)
    check_normals(run, folder)
    if name == "minirocket":
        check_fine_tuned_regression(run, train)
    else:
        check_fine_tuned_head(run, predictor.models[0], train)
    if name == "outside":
        check_export(predictor.models[0])


def check_fine_tuned_regression(run, train):
    tuned, _ = train(f"init={run}", "data.seed=1", "logger=none")
    before, after = (emgdl.load(source).models[0].members["minirocket"] for source in (run, tuned))
    assert torch.equal(before.scale, after.scale)
    weights = [member.regression.weights[:-1].flatten() for member in (before, after)]
    assert 0.4 < np.corrcoef(*weights)[0, 1] < 0.999


def check_fine_tuned_head(run, before, train):
    start = [f"init={run}", "trust=true", "logger=none", "init_layers=encoder", "freeze=true"]
    tuned, metrics = train(*start)
    trained = changed(before, emgdl.load(tuned, trust=True).models[0])
    assert "members.network.dense.1.weight" in trained
    assert not any(".encoder." in name for name in trained)
    assert metrics["init"]["loaded"] == [
        f"members.network.encoder.{name}" for name in before.encoder.state_dict()
    ]


ZEROS = ["model=network", "model.encoder._target_=my_networks.Zeros", "logger=none"]


def test_an_encoder_that_returns_zeros_is_at_chance(train):
    run, metrics = train(*ZEROS, "loader.min_batches=30")
    assert metrics["record"]["balanced_accuracy"] == pytest.approx(1 / 3)
    assert pd.read_csv(run / "predictions.csv").filter(like="p_").std().max() < 1e-6
    (weights,) = torch.load(run / "model.ckpt")["members"]
    assert {name.split(".")[1] for name in weights if name.startswith("members.")} == {"network"}


def test_an_ensemble_shows_which_members_carry_it(train):
    overrides = [
        "model=ensemble",
        ZEROS[1],
        "features=amplitude",
        "data.subjects_per_class=6",
        "data.sites=1",
    ]
    run, metrics = train(*overrides, "split.folds=2")
    members = metrics["members"]
    assert list(members) == ["network", "features", "texture", "minirocket"]
    assert sum(own["share"] for own in members.values()) == pytest.approx(1)
    scores = {name: own["record"]["balanced_accuracy"] for name, own in members.items()}
    assert scores["network"] == pytest.approx(1 / 3)
    assert min(scores["texture"], scores["minirocket"]) > 0.5
    assert "<td>minirocket</td>" in (run / "report.html").read_text("utf-8").replace("th>", "td>")
    events = EventAccumulator(str(run)).Reload()
    curve = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
    assert curve["test/members/texture/record/balanced_accuracy"] == pytest.approx(
        scores["texture"]
    )
    assert "val/members/network/record/balanced_accuracy/fold0" in curve
    # The network alone cannot get below log(3), so the training curve is the whole model's.
    assert curve["train/loss/fold0"] < 0.95 < curve["step/loss/fold0"]


def test_a_checkpoint_holds_its_encoders_defaults(train):
    run, _ = train(
        "model=network", "model.encoder._target_=emgdl.architectures.ResNet", "logger=none"
    )
    stored = torch.load(run / "model.ckpt")["settings"]["model"]["encoder"]
    assert stored == compose(["model=resnet"])["model"]["encoder"]


def test_a_finished_run_that_is_resumed_gives_its_predictor(train, tiny):
    run, _ = train(*ZEROS)
    resumed = emgdl.train(*tiny, *ZEROS, "resume=true", folder=run)
    assert type(resumed.predictor.models[0].encoder).__name__ == "Zeros"


def test_python_and_the_command_line_build_the_same_model():
    settings = compose(ZEROS)
    by_command, by_default = data_module(settings), emgdl.data.EmgDataModule()
    assert by_default.pipeline.settings == by_command.pipeline.settings
    assert by_default.loader == by_command.loader
    model = SignalClassifier(by_default.shape, settings["model"]["encoder"])
    assert repr(model) == repr(build_model(settings, by_command.shape))
    assert model.members.shares == {"network": 1}


def test_a_second_fit_replaces_the_fixed_members(tiny_data):
    data = tiny_data("model=ensemble")
    model = SignalClassifier(
        data.shape, {"_target_": "my_networks.Zeros"}, texture=0.4, minirocket=0.4
    )
    fits = []
    for _ in range(2):
        Trainer(max_steps=1, logger=False, enable_checkpointing=False).fit(model, data)
        fits.append({name: buffer.clone() for name, buffer in model.members.named_buffers()})
    assert fits[0]["texture.weights"].any()
    torch.testing.assert_close(*fits)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["model.feature_dropout=0.2"], "linear model on features, and there is none"),
        (["model.texture=0.5", "model.minirocket=0.5"], "leave the network no share"),
        (["model.sequence=features", "model.texture=0.5"], "reads features and no signal"),
        (["model=minirocket", "features=muap"], "reads the signal alone"),
        (["model=minirocket", "optimizer=sgd"], "fitted by its own method"),
        (["select.top=5"], "no features to select from"),
    ],
)
def test_an_option_without_effect_is_refused(train, overrides, cause):
    with pytest.raises(EmgdlError, match=cause):
        train(*overrides)


def test_all_networks_get_the_same_windows_and_batches():
    shared = ("preprocess", "augment", "loader", "features", "trainer")
    settings = [compose(overrides) for name, overrides in NETWORKS.items() if name != "minirocket"]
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
