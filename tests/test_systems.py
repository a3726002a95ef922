"""Other devices, precisions and terminals."""

import io
import shlex
import sys

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from lightning import Trainer
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from torch.testing import assert_close

import emgdl
from emgdl.architectures.layers import ConvLayer
from emgdl.reports.shell import command

CG = ["model=mlp", "model.optimizer=cg", "model.dropout=0", "loader.batch_size=null"]


@pytest.fixture
def record(tmp_path, write_wfdb):
    return write_wfdb(tmp_path / "r.hea", emgdl.simulate("myopathy").signal)


def test_the_default_device_is_never_mps(train, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.delattr(torch.special, "ndtri")
    assert train("model=nb", "denoise=gcd", "trainer.accelerator=auto")[1]["device"] == "cpu"


def test_gpu_does_not_mean_mps(train, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(CUDAAccelerator, "is_available", staticmethod(lambda: False))
    with pytest.raises(emgdl.EmgdlError, match=r"CUDAAccelerator.*'mps'"):
        train("model=nb", "trainer.accelerator=gpu")


def test_saliency_avoids_cudnn_whose_lstm_has_no_gradient_in_evaluation():
    model = emgdl.load().models[0]
    uses_cudnn = []
    model.encoder.register_forward_hook(lambda *_: uses_cudnn.append(torch.backends.cudnn.enabled))
    for requires_grad in (True, False):
        model(torch.randn(1, model.shape.window, requires_grad=requires_grad))
    assert uses_cudnn == [False, True]


@pytest.mark.parametrize("training", [True, False])
def test_the_block_for_mps_computes_the_same(training):
    block, x = ConvLayer(4, 6, 7, 2, 2).train(training), torch.randn(3, 101, 4)
    assert_close(block._channels_first(x), block._channels_last(x))


@pytest.mark.parametrize("device", ["cuda:99", "gpu", "meta"])
def test_a_missing_device_is_named(cli, record, device):
    for arguments in (["predict", record], ["denoise", record, "-o", "out.csv"]):
        status, _, err = cli(*arguments, "--device", device)
        assert status == 2
        assert f"device {device} is not available" in err


def test_a_prediction_is_the_same_under_autocast(record):
    predictor = emgdl.load()
    with torch.autocast("cpu"):
        inside = predictor.predict(record)
    assert inside.label
    assert inside.probabilities == predictor.predict(record).probabilities


def test_conjugate_gradients_under_mixed_precision(train):
    losses = [
        train(*CG, f"trainer.precision={precision}")[1]["folds"][0]["history"][-1]["train/loss"]
        for precision in ("bf16-mixed", "32-true")
    ]
    assert losses[0] == pytest.approx(losses[1])
    with pytest.raises(emgdl.EmgdlError, match="32-true"):
        train(*CG, "trainer.precision=bf16-true")


def test_deterministic_runs_prepare_their_data_on_the_cpu(tiny_data):
    data = tiny_data("denoise=stft", "features=amplitude")
    try:
        Trainer(deterministic=True, logger=False)
        data.prepare_on(torch.device("cuda"))
    finally:
        torch.use_deterministic_algorithms(False)
    assert data.training_set().features.isfinite().all()


def test_output_survives_a_legacy_code_page(cli, record, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="cp932", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert cli("inspect", record)[0] == 0
    assert b" uV" in terminal.buffer.getvalue()


@given(st.lists(st.text(alphabet="a b'\"$\\é[,]&"), max_size=3))
def test_printed_commands_parse_back(words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "platform", "linux")  # shlex reads only a POSIX shell's quoting
        printed = command(*words)
    assert shlex.split(printed) == words


def test_printed_commands_suit_cmd_exe(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command("emgdl", r"runs\a b", "x=[1,2]") == r'emgdl "runs\a b" "x=[1,2]"'
