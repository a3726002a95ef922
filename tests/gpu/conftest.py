"""`make test-gpu` compares a device with the CPU: EMGDL_TEST_DEVICE, or else CUDA.

Without a GPU, the CPU stands in as a trial. That can fail too, as the reference has 64 bits or
the device has 16.
"""

import os

import pytest
import torch

from emgdl.utils.devices import available_device

NAME = os.environ.get("EMGDL_TEST_DEVICE", "cuda" if torch.cuda.is_available() else "cpu")
DEVICE = available_device(NAME)
DTYPES = {"32-true": None, "bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


def pytest_terminal_summary(terminalreporter):
    trial = "No GPU was tested. This was a trial on the CPU."
    terminalreporter.write_line(trial if DEVICE.type == "cpu" else f"Tested on {DEVICE}.")


@pytest.fixture(scope="session")
def device():
    return DEVICE


@pytest.fixture(scope="session")
def on_device():
    """The overrides that train on it."""
    devices = [DEVICE.index] if DEVICE.index else 1
    return [f"trainer.accelerator={DEVICE.type}", f"trainer.devices={devices}"]


@pytest.fixture(params=DTYPES)
def precision(request):
    if request.param == "16-mixed" and DEVICE.type == "cpu":
        pytest.skip("On a CPU, Lightning replaces 16-mixed by bf16-mixed")
    lacks_bf16 = DEVICE.type == "cuda" and not torch.cuda.is_bf16_supported(False)
    if request.param == "bf16-mixed" and lacks_bf16:
        pytest.skip("This GPU has no bfloat16")
    return request.param


@pytest.fixture
def autocast(precision, monkeypatch):
    """The context of that precision. cuDNN's default is TF32, whose 10 bits would hide a fault."""
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", False)
    dtype = DTYPES[precision]
    return torch.autocast(DEVICE.type, dtype, enabled=dtype is not None)


@pytest.fixture(scope="session")
def error():
    """The norm of the difference, relative to that of the expected values. NaN fails any limit."""

    def error(found, expected):
        found, expected = found.detach().cpu().double(), expected.detach().cpu().double()
        assert found.shape == expected.shape
        return float((found - expected).norm() / expected.norm())

    return error
