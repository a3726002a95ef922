"""Every denoiser and feature set on the device, against the CPU in 64 bits.

They keep 32 bits under mixed precision, so its limits are the same.
"""

from functools import cache

import numpy as np
import pytest
import torch

import emgdl
from emgdl.settings import options

FS = 8000
CLASSES = ("healthy", "myopathy", "neuropathy")
MADE = [emgdl.simulate(label, subject=k, duration_s=2) for label in CLASSES for k in range(2)]
SIGNALS = torch.tensor(np.array([one.signal for one in MADE])).float()
WINDOWS = SIGNALS.view(-1, FS)


@cache
def expected(build, name, x):
    return build(name, FS)(x.double())


def found(build, name, x, device, autocast):
    part = build(name, FS).to(device)
    with pytest.MonkeyPatch.context() as patch, autocast:
        patch.setattr(torch.Tensor, "is_cpu", False)  # so that a trial takes a GPU's branches
        result = part(x.to(device))
    assert result.device.type == device.type
    assert result.dtype == torch.float32
    assert result.isfinite().all()
    return result.cpu()


@pytest.mark.parametrize("name", options("denoise"))
def test_denoiser(name, device, autocast, error):
    rows = found(emgdl.denoiser, name, SIGNALS, device, autocast)
    reference = expected(emgdl.denoiser, name, SIGNALS)
    errors = [error(*pair) for pair in zip(rows, reference, strict=True)]
    # Rounding can tip a choice in one row, such as that of a prototype or of the last sift.
    assert np.median(errors) < 1e-3
    if name != "emd_baseline":  # in 32 bits, rounding alone can change one of its rows wholly
        assert max(errors) < 0.05


@pytest.mark.parametrize("name", [name for name in options("features") if name != "none"])
def test_feature_set(name, device, autocast):
    table = found(emgdl.feature_set, name, WINDOWS, device, autocast)
    reference = expected(emgdl.feature_set, name, WINDOWS)
    scale = reference.std(dim=0) + 1e-3 * reference.abs().mean(dim=0) + 1e-6
    errors = (table - reference).abs() / scale
    print(
        "M",
        name,
        float(errors.median(dim=0).values.max()),
        float((errors > 0.01).double().mean()),
        float(errors.max()),
    )
    # Rounding can change a count in one window, and not a column in most of them.
    assert errors.median(dim=0).values.max() < 0.01
    assert (errors > 0.01).double().mean() < 0.02
