"""A network with a channel axis, a head of its own, or a file of weights."""

import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import safetensors.torch
import torch
from lightning import Trainer
from numpy.testing import assert_allclose
from torch import nn

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.models import Shape, SignalClassifier
from emgdl.training.fold import FoldTrainer
from emgdl.training.overrides import compose

SHAPE = Shape(3, 0, 8000, 8000.0)


class Net(nn.Module):
    def __init__(self, num_classes=3, width=5):
        super().__init__()
        self.num_classes, self.width = num_classes, width
        self.fc = nn.Linear(width, num_classes) if num_classes else nn.Identity()  # runs last
        self.conv = nn.Conv1d(1, width, 16, 16)
        self.norm = nn.BatchNorm1d(width)

    def features(self, x):
        return self.norm(self.conv(x)).relu().mean(dim=-1)

    def forward(self, x):
        return self.fc(self.features(x))


NET = ["model=network", f"model.encoder._target_={__name__}.Net", "model.channel_axis=true"]
OWN = [*NET, "model.head=own", "logger=none"]


def own(network, **options):
    return SignalClassifier(SHAPE, network, channel_axis=True, head="own", **options).eval()


def saved(network, path):
    network(torch.randn(4, 1, 800))  # which moves batch norm's statistics
    save = safetensors.torch.save_file if path.suffix == ".safetensors" else torch.save
    save(network.state_dict(), path)
    return path


def differing(before, after):
    before, after = before.state_dict(), after.state_dict()
    return {k for k in after if k not in before or not torch.equal(before[k], after[k])}


def encoder_of(run):
    return emgdl.load(run, trust=True).models[0].encoder


def recording(label, subject, site=0):
    return Recording(emgdl.simulate(label, subject=subject, site=site, duration_s=3).signal, 8000)


def check_run(run, width, folder):
    """Its checkpoint gives the run's answers and embeddings, and takes normal values."""
    predictor = emgdl.load(run, trust=True)
    table = pd.read_csv(run / "predictions.csv")
    (name, label), rows = next(iter(table.groupby(["record", "label"])))
    tested = recording(label, int(name[-4:-2]), int(name[-1]))
    result = predictor.predict(tested)
    assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-4)
    assert predictor.embed(tested).shape == (3, width)
    assert predictor.models[0].familiarity.limit > 0
    for person in range(3):
        (folder / f"controls/{person}").mkdir(parents=True)
        np.save(folder / f"controls/{person}/0.npy", recording("healthy", 70 + person).signal)
    options = {"fs": 8000, "unit": "mV", "limits": False, "trust": True}
    normals = emgdl.normals(folder / "controls", checkpoint=run, **options)
    assert len(emgdl.load(run, trust=True, normals=normals).predict(tested).measures) == 6
    return predictor.models[0]


def check_onnx(model):
    session = onnxruntime.InferenceSession(model.to_onnx().model_proto.SerializeToString())
    signal = torch.tensor(recording("myopathy", 80).signal[:16000]).view(2, -1)
    expected = model.probabilities(signal, signal[:, :0]).detach()
    assert_allclose(session.run(None, {"signal": signal.numpy()})[0], expected, atol=1e-3)


def test_its_outputs_are_the_logits_and_its_last_layers_input_is_the_embedding():
    model, signal = own(network := Net()), torch.randn(4, 8000)
    assert torch.equal(model(signal), network(signal[:, None]))
    embedding = model.embed_windows(signal, signal[:, :0])
    assert torch.equal(embedding, network.features(signal[:, None]))
    assert set(model.parameters()) == set(network.parameters())
    assert model._hidden_matrices() == [network.conv.weight]
    assert not model.notices
    exported = model.to_exported_program().module()
    torch.testing.assert_close(exported(signal), network(signal[:, None]).softmax(dim=-1))


@pytest.mark.parametrize(
    ("head", "width"),
    [
        ([nn.Conv1d(6, 3, 1), nn.AdaptiveAvgPool1d(1), nn.Flatten()], 6),
        ([nn.Flatten(), nn.Linear(3000, 3), nn.LogSoftmax(dim=1)], 1500),
        (
            [
                nn.Flatten(),
                nn.Linear(3000, 7),
                nn.utils.parametrizations.weight_norm(nn.Linear(7, 3)),
            ],
            7,
        ),
    ],
)
def test_other_heads(head, width):
    model, signal = own(nn.Sequential(nn.Conv1d(1, 6, 16, 16), *head)), torch.randn(1, 8000)
    assert model.embed_windows(signal, signal[:, :0]).shape == (1, width)
    assert model.familiarity.mean.shape == (width,)


@pytest.mark.parametrize(
    ("network", "options", "cause"),
    [
        (Net(5), {}, "each of the 3 classes, and it gives 5"),
        (nn.Sequential(Net(), nn.Softmax(dim=1)), {}, "gives probabilities"),
        (nn.Sequential(nn.AdaptiveAvgPool1d(3), nn.Flatten()), {}, "last layer"),
        (nn.Conv1d(12, 3, 5), {}, r"\(2, 1, 8000\).*one channel"),
        (Net(), {"dense_width": 64}, "model.dense_width=null"),
        (Net(), {"dropout": 0.1, "octaves": True}, "model.dropout=null model.octaves=false"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(network, options, cause):
    with pytest.raises(EmgdlError, match=cause):
        own(network, **options)


def test_the_options_are_suggested(train):
    with pytest.raises(EmgdlError, match=r"add model\.channel_axis=true"):
        SignalClassifier(SHAPE, Net())
    with pytest.warns(UserWarning, match=r"add model\.head=own") as caught:
        _, metrics = train(*NET, "logger=none")
    assert sum("model.head=own" in str(warning.message) for warning in caught) == 1
    assert sum("model.head=own" in warning for warning in metrics["warnings"]) == 1


def test_the_ensemble_takes_an_own_head():
    model = compose(["model=ensemble", *OWN[1:]])["model"]
    del model["_target_"]
    assert list(SignalClassifier(SHAPE, **model).members) == ["network", "texture", "minirocket"]


@pytest.mark.parametrize("suffix", [".pt", ".safetensors"])
@pytest.mark.parametrize(("classes", "new"), [(3, set()), (10, {"fc.weight", "fc.bias"})])
def test_weights_are_loaded_but_for_a_head_of_other_classes(tmp_path, suffix, classes, new):
    model = own(Net(), weights=saved(source := Net(classes), tmp_path / f"net{suffix}"))
    assert differing(source, model.encoder) == new
    assert len(model.notices) == bool(new)
    assert all(name in model.notices[0] for name in new)
    factors = model._lr_factors()
    assert factors["members.network.encoder.conv.weight"] == 0.05
    assert ("members.network.encoder.fc.weight" in factors) == (not new)


def test_weights_go_into_the_module_that_they_fit_without_their_head(tmp_path):
    file = saved(source := Net(10), tmp_path / "net.pt")
    wrapper = nn.Sequential(nn.Conv1d(1, 1, 3), Net(0))
    model = SignalClassifier(SHAPE, wrapper, channel_axis=True, weights=file)
    assert not differing(source, wrapper[1])
    assert "0.weight, 0.bias, which start anew" in model.notices[0]
    assert "also holds fc.weight, fc.bias" in model.notices[1]


class Writes:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


STATE = Net().state_dict()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            {name.replace("conv.b", "first.b"): value for name, value in STATE.items()},
            r"Missing keys: conv\.bias\. Unexpected keys: first\.bias\.",
        ),
        (Net(width=6).state_dict(), r"another shape: conv\.weight"),
        ({"state_dict": STATE, "epoch": 3}, "not a dictionary of tensors"),
        (STATE | {"more": Writes()}, "would run code"),
        (None, r"net\.pt is not a file"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, monkeypatch, content, cause):
    monkeypatch.chdir(tmp_path)
    if content:
        torch.save(content, "net.pt")
    with pytest.raises(EmgdlError, match=cause):
        own(Net(), weights="net.pt")
    assert not Path("ran").exists()


def test_a_frozen_run_needs_its_file_only_to_start(train, tmp_path, monkeypatch):
    file, run = saved(source := Net(10), tmp_path / "private.pt"), tmp_path / "run"
    overrides = [*OWN[:-1], f"model.weights={file}", "freeze=true", "split.folds=2"]
    run_fold = FoldTrainer.run

    def only_the_first(self, fold):
        if fold:
            raise KeyboardInterrupt
        return run_fold(self, fold)

    with monkeypatch.context() as patch:
        patch.setattr(FoldTrainer, "run", only_the_first)
        with pytest.raises(KeyboardInterrupt):
            train(*overrides, folder=run)
    saved(Net(10), file)
    (run / ".progress/pretrained.pt").rename(tmp_path / "kept.pt")
    with pytest.raises(EmgdlError, match=r"model\.weights or noise\.rest is another"):
        train(*overrides, "resume=true", folder=run)
    (tmp_path / "kept.pt").replace(run / ".progress/pretrained.pt")
    file.unlink()
    with pytest.warns(UserWarning, match="start anew"):
        train(*overrides, "resume=true", folder=run)
    for model in emgdl.load(run, trust=True).models:
        assert differing(source, model.encoder) == {"fc.weight", "fc.bias"}
    files = [path for path in run.rglob("*") if path.is_file() and ".hydra" not in path.parts]
    naming = [f.name for f in files if any(x in f.read_bytes() for x in (b"private.pt", b"ned.pt"))]
    assert naming == ["metrics.json"]  # in the overrides, by which runs are compared


def test_a_run_with_an_own_head_and_its_fine_tuning(train, tmp_path):
    run, _ = train(*OWN)
    before = check_run(run, 5, tmp_path).encoder
    start = [f"init={run}", "trust=true", "logger=none", "freeze=true"]
    two = ["data.classes=[healthy,myopathy]", "+model.encoder.num_classes=2", "allow_overlap=true"]
    for overrides in (two, ["init_layers=encoder"]):
        tuned, metrics = train(*start, *overrides)
        assert differing(before, encoder_of(tuned)) == {"fc.weight", "fc.bias"}
        assert "members.network.encoder.fc.weight" in metrics["init"]["new"]
    with pytest.raises(EmgdlError, match=r"init and model\.weights both"):
        train(*start, *OWN[:-1], f"model.weights={saved(Net(), tmp_path / 'net.pt')}")


def test_a_plain_trainers_checkpoint_needs_no_file(tiny_data, tmp_path):
    file = saved(Net(10), tmp_path / "private.pt")
    model = own(Net(), weights=file).train()
    trainer = Trainer(max_steps=1, logger=False, enable_checkpointing=False)
    with pytest.warns(UserWarning, match="start anew"):
        trainer.fit(model, tiny_data())
    trainer.save_checkpoint(tmp_path / "own.ckpt")
    file.unlink()
    assert b"private.pt" not in (tmp_path / "own.ckpt").read_bytes()
    assert not differing(model.encoder, encoder_of(tmp_path / "own.ckpt"))


def test_the_commands_find_a_module_in_the_current_folder(
    cli, tiny, tmp_path, monkeypatch, no_rendering
):
    (tmp_path / "here.py").write_text("from torch.nn import AdaptiveMaxPool1d as Encoder")
    np.save(tmp_path / "r.npy", recording("healthy", 1).signal)
    encoder = ["model.encoder._target_=here.Encoder", "+model.encoder.output_size=4"]
    predict = ["predict", "r.npy", "--fs", "8000", "--unit", "mV", "--checkpoint", "run"]
    train = ["train", *tiny, "model=network", *encoder, "logger=none", "hydra.run.dir=run"]
    for command in (train, [*predict, "--trust"]):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "path", [path for path in sys.path if path not in ("", ".")])
            assert cli(*command)[0] == 0
        del sys.modules["here"]


@pytest.mark.release
def test_the_whole_pipeline_of_an_own_head_is_exported(train, cli):
    options = ["-o", "a.pt2", "--fs", 8000, "--seconds", 2, "--trust"]
    status, _, error = cli("export", train(*OWN)[0], *options)
    assert status == 0, error


@pytest.mark.release
def test_monais_resnet_unchanged(train, tmp_path):
    options = {"spatial_dims": 1, "n_input_channels": 1, "num_classes": 3, "widen_factor": 0.125}
    run, _ = train(
        "model=ensemble",
        "model.encoder._target_=monai.networks.nets.resnet10",
        *(f"+model.encoder.{name}={value}" for name, value in options.items()),
        *OWN[2:],
    )
    check_onnx(check_run(run, 64, tmp_path))


@pytest.mark.release
def test_the_notebooks_pretrained_resnet18(train, tmp_path, monkeypatch):
    pytest.importorskip("timm")
    import nbformat
    from huggingface_hub import hf_hub_download

    cells = nbformat.read(Path(__file__).parents[2] / "notebooks/4_your_own_network.ipynb", 4).cells
    (source,) = [cell.source for cell in cells if cell.source.startswith("%%writefile my_resnet")]
    (tmp_path / "my_resnet.py").write_text(source.partition("\n")[2])
    monkeypatch.syspath_prepend(tmp_path)
    file = hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors")
    network = ["model=network", "model.encoder._target_=my_resnet.SpectrogramResNet", *OWN[3:]]
    run, _ = train(*network, f"model.weights={file}", "freeze=true")
    model = check_run(run, 512, tmp_path)
    trained, stored = model.encoder.resnet.state_dict(), safetensors.torch.load_file(file)
    assert {k for k in stored if not torch.equal(stored[k], trained[k])} == {"fc.weight", "fc.bias"}
    check_onnx(model)
