"""The tunable-Q wavelet transform (Selesnick, 2011), on signals of even length."""

import torch
from torch import Tensor
from torch.nn import functional as F


def min_length(q: float, redundancy: float, levels: int) -> int:
    """The shortest signal that leaves every level a transition band."""
    alpha, beta = _scaling(q, redundancy)
    return 2 * int(2 / ((alpha + beta - 1) * alpha ** (levels - 1)) + 1)


def tqwt(x: Tensor, *, q: float, redundancy: float, levels: int) -> list[Tensor]:
    """The high-pass sub-bands from fine to coarse, then the low-pass one. Energy is kept."""
    alpha, beta = _scaling(q, redundancy)
    n = x.shape[-1]
    spectrum = torch.fft.rfft(x, norm="ortho")
    bands = []
    for level in range(levels):
        low = round(alpha ** (level + 1) * n / 2) + 1
        high = round(beta * alpha**level * n / 2) + 1
        low_pass, high_pass = _responses(low, high, spectrum.shape[-1], x)
        bands.append(torch.fft.irfft(spectrum[..., -high:] * high_pass, norm="ortho"))
        spectrum = spectrum[..., :low] * low_pass
    return [*bands, torch.fft.irfft(spectrum, norm="ortho")]


def _scaling(q: float, redundancy: float) -> tuple[float, float]:
    beta = 2 / (q + 1)
    return 1 - beta / redundancy, beta


def _responses(low: int, high: int, bins: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Gains of the first `low` and the last `high` bins. Their powers sum to 1."""
    shared = low + high - bins
    cosine = torch.linspace(0, torch.pi, shared, dtype=like.dtype, device=like.device).cos()
    falling = (1 + cosine) * (2 - cosine).sqrt() / 2  # Daubechies' response, two vanishing moments
    low_pass = F.pad(falling, (low - shared, 0), value=1)
    high_pass = F.pad(falling.flip(0), (0, high - shared), value=1)
    return low_pass, high_pass
