"""Order statistics and moments along the last axis, finite on any finite input."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from emgdl.utils.devices import on_host

TINY = 1e-30


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """Divide by something non-negative; the ratio is 0 where that is 0."""
    return torch.where(denominator > TINY, numerator / denominator.clamp(min=TINY), 0)


def lower_median(x: Tensor) -> Tensor:
    """The median as torch defines it. On a CPU, NumPy finds it in a fifth of the time."""
    if not _suits_numpy(x):
        return x.median(dim=-1).values
    middle = (x.shape[-1] - 1) // 2
    return torch.from_numpy(np.partition(x.numpy(), middle)[..., middle].copy())


def _suits_numpy(x: Tensor) -> bool:
    return on_host(x) and not x.requires_grad and x.dtype in (torch.float32, torch.float64)


def sorted_values(x: Tensor) -> Tensor:
    """On a CPU, NumPy sorts in a tenth of the time."""
    return torch.from_numpy(np.sort(x.numpy())) if _suits_numpy(x) else x.sort().values


def median(x: Tensor) -> Tensor:
    """The median as NumPy defines it, without a full sort."""
    if x.shape[-1] % 2:
        return lower_median(x)
    if _suits_numpy(x):
        below, rest = np.split(np.partition(x.numpy(), x.shape[-1] // 2), 2, axis=-1)
        return torch.as_tensor((below.max(axis=-1) + rest[..., 0]) / 2, device=x.device)
    lower = lower_median(x)[..., None]
    above = x > lower
    upper = torch.where(above, x, torch.inf).amin(dim=-1)
    tied = above.sum(dim=-1, dtype=torch.int32) < x.shape[-1] // 2
    return torch.where(tied, lower[..., 0], (lower[..., 0] + upper) / 2)


def quantiles(x: Tensor, levels: Sequence[float]) -> Tensor:
    """(..., time) -> (..., levels), interpolated linearly."""
    level = torch.tensor(levels, dtype=x.dtype, device=x.device).expand(*x.shape[:-1], -1)
    return read_at(sorted_values(x), level * (x.shape[-1] - 1))


def read_at(table: Tensor, position: Tensor) -> Tensor:
    """Read `table` at fractional positions along the last axis."""
    position = position.clamp(0, table.shape[-1] - 1)
    below = table.gather(-1, position.long())
    above = table.gather(-1, position.ceil().long())
    return below.lerp(above, position.frac())


def normal_scores(x: Tensor) -> Tensor:
    """Replace each value by the standard normal quantile of its rank; ties share their rank."""
    x = x.contiguous()
    ordered = x.sort().values
    ranks = (torch.searchsorted(ordered, x) + torch.searchsorted(ordered, x, right=True) + 1) / 2
    return normal_quantile(ranks.to(x.dtype) / (x.shape[-1] + 1))  # n + 1 keeps the top finite


def normal_quantile(level: Tensor) -> Tensor:
    """The inverse of the standard normal distribution function. MPS lacks `special.ndtri`."""
    return math.sqrt(2) * torch.erfinv(2 * level - 1)


def rms(x: Tensor) -> Tensor:
    return x.square().mean(dim=-1).sqrt()


def standard_moment(x: Tensor, order: int) -> Tensor:
    """Skewness for order 3, and kurtosis (3 for a Gaussian) for order 4."""
    centred = x - x.mean(dim=-1, keepdim=True)
    scores = centred * ratio(x.new_ones(1), rms(centred)[..., None])
    return (scores.square() * scores ** (order - 2)).mean(dim=-1)


def crossing_rate(x: Tensor) -> Tensor:
    """Sign changes per sample."""
    return (x > 0).diff(dim=-1).sum(dim=-1).to(x.dtype) / x.shape[-1]
