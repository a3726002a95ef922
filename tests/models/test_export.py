"""Exported networks give the models' calibrated probabilities, at any batch size."""

import json

import numpy as np
import onnxruntime
import pytest
import torch

import emgdl
from emgdl.models import CnnLstm, Mlp, Shape

pytestmark = pytest.mark.slow
BATCH_SIZES = (1, 2, 7)


def session_of(model, path):
    model.to_onnx(path)
    return onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])


def calibrated(model):
    model.temperature.fill_(0.3)
    model.scaler.mean.fill_(2)
    model.scaler.gain.fill_(3)
    return model


@pytest.mark.release
def test_the_shipped_network_in_onnxruntime(tmp_path):
    predictor = emgdl.load()
    model = predictor.models[0]
    session = session_of(model, tmp_path / "model.onnx")
    made = [emgdl.simulate(name, duration_s=4) for name in predictor.classes]
    recordings = [emgdl.Recording(one.signal, one.fs) for one in made]
    windows = torch.cat([torch.tensor(predictor.inputs(one)[0]) for one in recordings])
    members = [m.probabilities(windows[:4], windows[:4, :0]).detach() for m in predictor.models]
    predicted = predictor.predict(recordings[0]).window_probabilities
    np.testing.assert_allclose(np.mean(members, axis=0), predicted, atol=1e-5)
    for size in (*BATCH_SIZES, len(windows)):
        signal = windows[:size]
        (found,) = session.run(["probabilities"], {"signal": signal.numpy()})
        expected = model.assess(signal, signal[:, :0]).probabilities.detach()
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert json.loads(session.get_modelmeta().custom_metadata_map["classes"]) == predictor.classes
    assert [file.name for file in tmp_path.iterdir()] == ["model.onnx"]
    assert b"cnn_lstm.py" not in (tmp_path / "model.onnx").read_bytes()


def test_an_mlp_takes_unscaled_features_and_keeps_its_mode(tmp_path):
    torch.manual_seed(0)
    model = calibrated(Mlp(Shape(3, 5, 400, 8000.0)))
    session = session_of(model, tmp_path / "model.onnx")
    assert model.training
    model.eval()
    for size in BATCH_SIZES:
        features = torch.randn(size, 5)
        (found,) = session.run(None, {"features": features.numpy()})
        expected = model.probabilities(features[:, :0], features).detach()
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_torch_export_of_a_network_with_features():
    torch.manual_seed(0)
    model = calibrated(CnnLstm(Shape(3, 5, 800, 8000.0))).eval()
    exported = model.to_exported_program().module()
    for size in BATCH_SIZES:
        inputs = torch.randn(size, 800), torch.randn(size, 5)
        torch.testing.assert_close(exported(*inputs), model.probabilities(*inputs))


@pytest.mark.release
def test_lab_aware_in_both_of_its_ways_to_judge(tmp_path):
    model = emgdl.load("lab_aware").models[0]
    session = session_of(model, tmp_path / "model.onnx")
    torch.manual_seed(0)
    class_means = model.laboratories.means.flatten(0, 1)
    features = torch.cat([class_means, class_means + torch.randn_like(class_means)])
    expected = model.assess(features[:, :0], features)
    assert set(expected.unfamiliar.tolist()) == {False, True}
    exported = model.to_exported_program().module()
    for size in (1, len(features)):
        wanted = expected.probabilities[:size].detach()
        (found,) = session.run(None, {"features": features[:size].numpy()})
        np.testing.assert_allclose(found, wanted, atol=1e-4)
        torch.testing.assert_close(exported(features[:size]), wanted)


def test_options_that_cannot_be_obeyed_are_refused():
    with pytest.raises(emgdl.EmgdlError, match="Drop dynamo"):
        Mlp(Shape(3, 5, 400, 8000.0)).to_onnx(dynamo=False)


@pytest.mark.release
def test_an_opset_that_cannot_be_written_is_refused(tmp_path):
    model = Mlp(Shape(3, 5, 400, 8000.0))
    with pytest.raises(emgdl.EmgdlError, match="cannot be written in opset 11"):
        model.to_onnx(tmp_path / "model.onnx", opset_version=11)
    assert not list(tmp_path.iterdir())
    assert model.to_onnx(opset_version=18).model.opset_imports[""] == 18
