"""Gaussian copulas between the powers of neighbouring spectral coefficients."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.statistics import normal_quantile, ratio, read_at

# The gain is tabulated over log power, in units of the noise floor. Above the top it is 1.
LOG_LOW = -2.0
LOG_HIGH = 7.0
KNOTS = 19
FIT_POINTS = 256
MIN_POWER = 1e-12


def copula_gain(power: Tensor, local: Tensor, context: Tensor, draws: int) -> Tensor:
    """The Wiener gain of each coefficient, averaged over draws of its unknown true power.

    All inputs are (batch, bands, steps), in units of the noise floor. In each band a Gaussian
    copula links `local` to `context`. Draws of the local power given the context are weighted by
    how well they explain the coefficient's own `power`.
    """
    logs = torch.stack([power, context], dim=2).clamp_(min=MIN_POWER).log_()
    stride = math.ceil(power.shape[-1] / FIT_POINTS)  # neighbouring steps are nearly redundant
    knots = torch.linspace(LOG_LOW, LOG_HIGH, KNOTS, dtype=power.dtype, device=power.device)
    log_local = local[..., ::stride].clamp(min=MIN_POWER).log_()
    drawn = _draw_local_powers(log_local, logs[:, :, 1, ::stride], knots, draws)
    log_true = drawn.clamp(min=0).transpose(-1, -2)[..., None]  # (batch, bands, draws, knots, 1)
    inverse = (-log_true).exp()
    weights = torch.addcmul(-log_true, inverse, -knots.exp()).clamp_(min=-80).exp_()
    table = (weights * (1 - inverse)).sum(dim=2) / weights.sum(dim=2)  # by context and own power
    logs.sub_((LOG_HIGH + LOG_LOW) / 2).mul_(2 / (LOG_HIGH - LOG_LOW)).clamp_(-1, 1)
    where = logs.flatten(0, 1).mT[:, None]
    return F.grid_sample(table.flatten(0, 1)[:, None], where, align_corners=True).view_as(power)


def _draw_local_powers(local: Tensor, context: Tensor, given: Tensor, draws: int) -> Tensor:
    """Fit the copula, and draw (..., given, draws) local values: one from each equal stratum."""
    n = local.shape[-1]
    locals_, local_order = local.sort()
    contexts, context_order = context.sort()
    scores = _normal_strata(n, local).expand_as(local)
    local_scores = torch.empty_like(local).scatter_(-1, local_order, scores)
    rho = ratio((local_scores.gather(-1, context_order) * scores).sum(-1), scores.square().sum(-1))
    rho = rho.clamp(-0.999, 0.999)[..., None, None]

    given = given.expand(*local.shape[:-1], -1).contiguous()
    below = (torch.searchsorted(contexts, given) - 1).clamp(min=0)
    low = contexts.gather(-1, below)
    high = contexts.gather(-1, (below + 1).clamp(max=n - 1))
    rank = below + ratio(given - low, high - low).clamp(0, 1)
    centre = rho * read_at(scores, rank)[..., None]
    level = torch.special.ndtr(centre + (1 - rho.square()).sqrt() * _normal_strata(draws, local))
    drawn = read_at(locals_, level.flatten(-2) * n - 0.5).view_as(level)
    # Beyond the contexts that were fitted, the local power rises with its context.
    return drawn + (given - contexts[..., -1:]).clamp(min=0)[..., None]


def _normal_strata(n: int, like: Tensor) -> Tensor:
    return normal_quantile((torch.arange(n, dtype=like.dtype, device=like.device) + 0.5) / n)
