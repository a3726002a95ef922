"""Every model and loss on the device, and resuming, predicting and saliency there."""

import re
from contextlib import contextmanager
from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import emgdl
from emgdl.data.batches import Batch
from emgdl.models import Classifier
from emgdl.models.loading import build_model
from emgdl.optim.choices import Choices
from emgdl.pipeline import Shape
from emgdl.settings import options
from emgdl.training.overrides import compose

CLASSES = ("healthy", "myopathy", "neuropathy")
MODELS = [name for name in options("model") if name != "network"]  # it names no encoder
DENOISING = ["task=denoise", "trainer.max_epochs=1", "logger=none"]
LOSS_SCALE = 64  # keeps 16-bit gradients from underflowing


@cache
def untrained(name):
    settings = compose([f"model={name}"])
    torch.manual_seed(0)
    features = 8 if settings["features"] else 0
    return build_model(settings, Shape(3, features, window=2000, fs=8000), 0)


NETWORKS = [name for name in MODELS if list(untrained(name).parameters())]


@cache
def recording(label, subject=0, site=0):
    made = emgdl.simulate(label, subject=subject, site=site, duration_s=3)
    return emgdl.Recording(made.signal, made.fs)


def windows():
    """(12, 2000), of all classes."""
    signals = np.array([recording(label).signal[:8000] for label in CLASSES])
    return torch.tensor(signals, dtype=torch.float32).view(-1, 2000)


@contextmanager
def in_64_bits():
    """Some layers cast to 32 bits, against autocast."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch.Tensor, "float", torch.Tensor.double)
        yield


def logits_and_gradient(model, device, dtype):
    """Of one training step without dropout, whose draws differ between devices."""
    model = deepcopy(model).to(device, dtype).train()
    for layer in model.modules():
        if isinstance(layer, nn.Dropout):
            layer.p = 0.0
        elif isinstance(layer, nn.MultiheadAttention | nn.RNNBase):
            layer.dropout = 0.0
    features = torch.randn(12, model.shape.features, generator=torch.Generator().manual_seed(0))
    row = torch.arange(12, device=device)
    batch = Batch(windows().to(device, dtype), features.to(device, dtype), row // 4, row)
    logits, loss = model.logits_and_loss(batch)
    with torch.autocast(device.type, enabled=False):
        (LOSS_SCALE * loss).backward()
    return logits, torch.cat([weight.grad.flatten() for weight in model.parameters()])


@pytest.mark.parametrize("name", NETWORKS)
def test_a_training_step(name, device, precision, autocast, error):
    model = untrained(name)
    with in_64_bits():
        expected = logits_and_gradient(model, torch.device("cpu"), torch.float64)
    with autocast:
        found = logits_and_gradient(model, device, torch.float32)
    # Rounding moves a gradient more, as it can change the winner of a ReLU or a maximum.
    limits = (1e-3, 0.02) if precision == "32-true" else (0.1, 0.5)
    assert error(found[0], expected[0]) < limits[0]
    assert error(found[1], expected[1]) < limits[1]


@pytest.mark.parametrize("weights", [{}, {"weight": [1, 2, 3]}], ids=["alike", "weighted"])
@pytest.mark.parametrize("name", options("loss"))
def test_loss(name, weights, device, autocast, error):
    def loss_and_gradient(device):
        logits = 3 * torch.randn(30, 3, generator=torch.Generator().manual_seed(0))
        logits = logits.to(device).requires_grad_()
        choices = Choices(compose([f"loss={name}"])["loss"] | weights)
        loss = choices.loss(logits, torch.arange(30, device=device) % 3, label_smoothing=0.1)
        return loss, *torch.autograd.grad(loss, logits)

    expected = loss_and_gradient("cpu")
    with autocast:
        found = loss_and_gradient(device)
    assert error(found[0], expected[0]) < 1e-5
    assert error(found[1], expected[1]) < 1e-5


@pytest.mark.parametrize("name", MODELS)
def test_a_run_gives_what_its_checkpoint_gives_on_the_cpu(
    name, train, device, on_device, precision
):
    folder, metrics = train(f"model={name}", *on_device, f"trainer.precision={precision}")
    assert metrics["device"].startswith(device.type)
    predictors = [emgdl.load(folder), emgdl.load(folder, device=device)]
    errors = []
    for record, rows in pd.read_csv(folder / "predictions.csv").groupby("record"):
        label, subject, site = re.fullmatch(r"(\D+)(\d+)-(\d+)", record).groups()
        same = recording(label, int(subject), int(site))
        expected, on_this_device = (one.predict(same).window_probabilities for one in predictors)
        for found in (rows.filter(like="p_").to_numpy(), on_this_device):
            errors.append(np.abs(found - expected).max(axis=1))
    errors = np.concatenate(errors)
    # These run in TF32 where users' runs do. A tree or a neighbour can change in a few windows.
    assert np.quantile(errors, 0.8) < (0.01 if precision == "32-true" else 0.05)


@pytest.fixture(scope="module")
def gains_on_cpu(train):
    return train(*DENOISING)[1]["test"]["by_noise"]


def test_a_denoiser_trains(train, device, on_device, precision, gains_on_cpu):
    metrics = train(*DENOISING, *on_device, f"trainer.precision={precision}")[1]
    assert metrics["device"].startswith(device.type)
    for kind, found in metrics["test"]["by_noise"].items():
        assert found["gcd_gain_db"] == pytest.approx(gains_on_cpu[kind]["gcd_gain_db"], abs=0.2)
        assert np.isfinite(found["gain_db"])  # a GPU draws other noise to train on


@pytest.mark.parametrize("name", ["cnn_lstm", "mlp"])
def test_resume(name, train, on_device, precision, tmp_path, monkeypatch):
    run = [f"model={name}", *on_device, f"trainer.precision={precision}", "trainer.max_epochs=3"]
    if name == "mlp":
        run += ["loader.num_workers=1", "loader.pin_memory=true"]
    expected = train(*run)[1]["folds"][0]["history"]
    epochs = []

    def interrupting_the_second(model):
        epochs.append(model.current_epoch)
        if epochs == [0, 1]:
            raise ZeroDivisionError

    monkeypatch.setattr(Classifier, "on_train_epoch_start", interrupting_the_second)
    with pytest.raises(ZeroDivisionError):
        train(*run, folder=tmp_path)
    found = train(*run, "resume=true", folder=tmp_path)[1]["folds"][0]["history"]
    assert epochs == [0, 1, 1, 2]
    # cuDNN sums gradients in no fixed order, and Muon magnifies the smallest of them.
    limit = 1e-4 if name == "mlp" else 0.05
    for key in ("train/loss", "val/loss"):
        losses = [epoch[key] for epoch in expected]
        assert [epoch[key] for epoch in found] == pytest.approx(losses, abs=limit)


@pytest.mark.parametrize("label", CLASSES)
def test_the_shipped_model_predicts(label, device, precision):
    expected = emgdl.load().predict(recording(label))
    dtype = torch.float16 if precision == "16-mixed" else torch.bfloat16
    with torch.autocast(device.type, dtype, enabled=precision != "32-true"):  # and TF32 stays on
        found = emgdl.load(device=device).predict(recording(label))
    assert found.label == expected.label == label
    # gcd magnifies rounding: a change of 1e-7 in the signal moves a probability by up to 0.003.
    assert found.probabilities == pytest.approx(expected.probabilities, abs=0.01)


@pytest.mark.parametrize("name", ["shipped", *(n for n in NETWORKS if untrained(n).reads_signal)])
def test_saliency(name, device, error, monkeypatch):
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    model = emgdl.load().models[0] if name == "shipped" else untrained(name)

    def saliency(device, dtype):
        signal = windows().view(-1, model.shape.window).to(device, dtype).requires_grad_()
        features = signal.new_zeros(len(signal), model.shape.features)
        logits = deepcopy(model).to(device, dtype).eval()(signal, features)
        return torch.autograd.grad(logits[:, 0].sum(), signal)[0]

    with in_64_bits():
        expected = saliency("cpu", torch.float64)
    assert error(saliency(device, torch.float32), expected) < 0.05
