"""Denoisers. Checkpoints name these classes as they are exported here."""

from typing import Any

from torch import nn

from emgdl.denoise.base import Denoiser
from emgdl.denoise.modes import EmdDenoiser, VmdDenoiser
from emgdl.denoise.paper import PaperCopulaDenoiser
from emgdl.denoise.spectral import CopulaDenoiser, SpectralGate
from emgdl.denoise.wavelet import WaveletDenoiser
from emgdl.settings import build, defaults

__all__ = [
    "CopulaDenoiser",
    "Denoiser",
    "EmdDenoiser",
    "PaperCopulaDenoiser",
    "SpectralGate",
    "Unchanged",
    "VmdDenoiser",
    "WaveletDenoiser",
    "denoiser",
]


class Unchanged(nn.Identity):
    def __init__(self) -> None:
        super().__init__()


def denoiser(name: str, fs: float, **options: Any) -> nn.Module:
    """The denoiser of conf/denoise/NAME.yaml for signals at `fs` Hz, with `options` changed."""
    return build("denoise", defaults("denoise", name) | options, fs=fs)
