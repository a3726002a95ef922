"""Denoisers. Checkpoints name these classes as they are exported here."""

from typing import Any

from torch import nn

from emgdl.denoise.base import Denoiser
from emgdl.denoise.learnt import LearntDenoiser
from emgdl.denoise.modes import EmdDenoiser, VmdDenoiser
from emgdl.denoise.paper import PaperCopulaDenoiser
from emgdl.denoise.spectral import CopulaDenoiser, SpectralGate
from emgdl.denoise.wavelet import WaveletDenoiser
from emgdl.settings import build, defaults

__all__ = [
    "CopulaDenoiser",
    "Denoiser",
    "EmdDenoiser",
    "LearntDenoiser",
    "PaperCopulaDenoiser",
    "SpectralGate",
    "Unchanged",
    "VmdDenoiser",
    "WaveletDenoiser",
    "denoiser",
]


class Unchanged(nn.Identity):
    """Returns its input. It is `denoise=none`."""

    def __init__(self) -> None:
        super().__init__()


def denoiser(name: str, fs: float, **options: Any) -> nn.Module:
    """A module that cleans (batch, time) signals in any unit, and keeps their shape.

    Args:
        name: A file of conf/denoise/, such as "gcd" or "wtd".
        fs: The signals' sampling rate in Hz.
        **options: Settings of that file to change, such as the `weights` of "gcd_net".

    Examples:
        >>> denoiser("wtd", fs=4000, rule="bayes")(torch.randn(2, 4000)).shape
        torch.Size([2, 4000])
    """
    return build("denoise", defaults("denoise", name) | options, fs=fs)
