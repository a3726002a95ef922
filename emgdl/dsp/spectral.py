"""A short-time Fourier transform for very short windows, and the noise floor beneath it."""

import math

import numpy as np
import torch
from scipy import special
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.constants import constant
from emgdl.dsp.frames import mirror, overlap_add
from emgdl.dsp.statistics import rms
from emgdl.dsp.wavelets import dwt

OVERLAP = 4
NOISE_PIECE = 1 << 17  # samples at a time
NOISE_FRAME = 16
NOISE_QUANTILE = 0.2


def window_size(window_ms: float, fs: float) -> int:
    return OVERLAP * max(1, round(window_ms * fs / 1000 / OVERLAP))


def stft(x: Tensor, size: int) -> Tensor:
    """(batch, time) -> (batch, real and imaginary, bands, steps) under a root-Hann window.

    White noise of variance 1 has power 1 in every band. At these sizes a matrix product is
    faster than the FFT.
    """
    hop = size // OVERLAP
    wide = mirror(x, size - hop, size - hop + -x.shape[-1] % hop)
    frames = wide.unfold(-1, size, hop).contiguous().mT
    basis = constant(_forward_basis, size, like=x)
    return torch.bmm(basis.expand(x.shape[0], -1, -1), frames).unflatten(1, (2, -1))


def istft(spectrum: Tensor, length: int) -> Tensor:
    size = 2 * (spectrum.shape[2] - 1)
    hop = size // OVERLAP
    basis = constant(_inverse_basis, size, like=spectrum)
    frames = torch.bmm(basis.expand(spectrum.shape[0], -1, -1), spectrum.flatten(1, 2))
    return overlap_add(frames, hop)[:, size - hop : size - hop + length]


def power_of(spectrum: Tensor) -> Tensor:
    real, imaginary = spectrum.unbind(1)
    return real.square().addcmul_(imaginary, imaginary)


def smooth(power: Tensor, bands: float, steps: float) -> Tensor:
    """Average (batch, bands, steps) under a Gaussian with these standard deviations."""
    index = torch.arange(power.shape[1], dtype=power.dtype, device=power.device)
    across = (-0.5 * ((index[:, None] - index) / bands).square()).clamp(min=-30).softmax(dim=-1)
    radius = math.ceil(2 * steps)
    n = power.shape[-1]
    taps = [math.exp(-0.5 * (k / steps) ** 2) for k in range(-radius, radius + 1)]
    wide = F.pad(power, (radius, radius), mode="replicate")
    along = power.clone()
    for shift, tap in enumerate(taps):
        if shift != radius:
            along.add_(wide[..., shift : shift + n], alpha=tap)
    return torch.bmm((across / sum(taps)).expand(power.shape[0], -1, -1), along)


def noise_level(x: Tensor) -> Tensor:
    """(batch, time) -> (batch, 1): the SD of white noise, from the top band's quiet stretches."""
    pieces = x.tensor_split(math.ceil(x.shape[-1] / NOISE_PIECE), dim=-1)
    frame = min(NOISE_FRAME, x.shape[-1] // 2 + 1)
    levels = torch.cat([rms(dwt(p, "db4")[1].unfold(-1, frame, frame)) for p in pieces], dim=-1)
    quiet = levels.kthvalue(math.ceil(NOISE_QUANTILE * levels.shape[-1]), keepdim=True).values
    floor = (1e-6 * (x.amax(dim=-1) - x.amin(dim=-1))[:, None]).clamp(min=1e-30)
    quiet_over_sd = math.sqrt(special.chdtri(frame, 1 - NOISE_QUANTILE) / frame)
    return torch.maximum(quiet / quiet_over_sd, floor)


def _forward_basis(size: int) -> np.ndarray:
    time = np.arange(size)
    band = np.arange(size // 2 + 1)
    window = np.sin(np.pi * (time + 0.5) / size) * np.sqrt(2 / size)
    angle = 2 * np.pi * np.outer(band, time) / size
    return np.concatenate([np.cos(angle), -np.sin(angle)]) * window


def _inverse_basis(size: int) -> np.ndarray:
    band = np.arange(size // 2 + 1)
    mirrored = np.where(band % (size // 2), 2, 1)  # inner bands also have a negative frequency
    return (_forward_basis(size) * np.tile(mirrored, 2)[:, None]).T / OVERLAP
