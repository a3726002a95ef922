"""The FFT of whole signals: torch's, or SciPy's inside `by_scipy`.

On a CPU, SciPy's takes half the time, as it keeps its plans. It rounds differently, and `gcd`
magnifies that to a thousandth of a probability. So only screening uses it, and the signals that a
stored model reads stay exactly as they were.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from scipy import fft
from torch import Tensor

from emgdl.utils.devices import on_host

_BY_SCIPY = ContextVar("by_scipy", default=False)


@contextmanager
def by_scipy() -> Iterator[None]:
    """For tensors on the CPU. It also works as a decorator."""
    token = _BY_SCIPY.set(True)
    try:
        yield
    finally:
        _BY_SCIPY.reset(token)


def rfft(x: Tensor) -> Tensor:
    return torch.from_numpy(fft.rfft(x.numpy())) if _BY_SCIPY.get() else torch.fft.rfft(x)


def irfft(spectrum: Tensor, length: int) -> Tensor:
    if _BY_SCIPY.get():
        return torch.from_numpy(fft.irfft(spectrum.numpy(), length))
    return torch.fft.irfft(spectrum, length)


def filtered(x: Tensor, response: Tensor) -> Tensor:
    """(batch, time), with its spectrum multiplied by `response`."""
    if on_host(x) and len(x) == 1 and not _BY_SCIPY.get():
        return filtered(x.repeat(2, 1), response)[:1]  # MKL takes longer over one long row than two
    return irfft(rfft(x).mul_(response), x.shape[-1])
