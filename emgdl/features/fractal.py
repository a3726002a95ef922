"""The features of Jose et al. (2020): fractal dimensions and local binary patterns."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from emgdl.dsp.lifting import lifting_bands
from emgdl.dsp.statistics import TINY
from emgdl.dsp.wavelets import band_names
from emgdl.features.base import FeatureSet

NEIGHBOURS = (-4, -3, -2, -1, 1, 2, 3, 4)
PATTERNS = 2 ** len(NEIGHBOURS)


class FractalLbp(FeatureSet):
    """The sub-bands' Higuchi dimensions and the local binary patterns of Jose et al. (2020).

    Args:
        levels: The depth of the lifting wavelet transform.
        max_lag: The longest lag of Higuchi's method, in samples.
    """

    def __init__(
        self, *, levels: Annotated[int, Field(ge=1, le=12)], max_lag: Annotated[int, Field(ge=2)]
    ) -> None:
        super().__init__()
        self.levels = levels
        self.max_lag = max_lag
        self.min_samples = max(2 * max_lag * 2**levels, len(NEIGHBOURS) + 1)
        self.names = [f"{band}_higuchi" for band in band_names(levels)]
        self.names += [f"lbp_{code}" for code in range(PATTERNS)]

    def measure(self, x: Tensor) -> Tensor:
        dimensions = [higuchi(band, self.max_lag) for band in lifting_bands(x, self.levels)]
        return torch.cat([torch.stack(dimensions, dim=-1), pattern_shares(x)], dim=-1)


def higuchi(x: Tensor, max_lag: int) -> Tensor:
    """Higuchi's (1988) fractal dimension: how the curve's length falls as the lag grows."""
    n = x.shape[-1]
    lengths = []
    for lag in range(1, max_lag + 1):
        steps = (x[:, lag:] - x[:, :-lag]).abs()
        per_start = torch.stack([steps[:, start::lag].mean(dim=-1) for start in range(lag)])
        lengths.append(per_start.mean(dim=0) * (n - 1) / lag**2)
    log_lag = torch.arange(1, max_lag + 1, dtype=x.dtype, device=x.device).log()
    centred = log_lag - log_lag.mean()
    return -(torch.stack(lengths, dim=-1).clamp(min=TINY).log() @ centred) / centred.square().sum()


def pattern_shares(x: Tensor) -> Tensor:
    """The histogram of 1-D local binary patterns: which neighbours are at least the sample."""
    radius = max(NEIGHBOURS)
    n = x.shape[-1]
    centre = x[:, radius : n - radius]
    codes = torch.zeros_like(centre, dtype=torch.uint8)
    for bit, shift in enumerate(NEIGHBOURS):
        codes.add_(x[:, radius + shift : n - radius + shift] >= centre, alpha=2**bit)
    counts = x.new_zeros(x.shape[0], PATTERNS).scatter_add_(
        -1, codes.long(), torch.ones_like(centre)
    )
    return counts / centre.shape[-1]
