"""Denoising by recurrence: a motor unit fires many times, and the noise differs each time."""

import torch
from torch import Tensor

from emgdl.dsp.statistics import read_at

NOISE = 1.0  # twice that of a real or imaginary part, since the pilot holds some noise too
SHARPNESS = 3.0  # how strongly a step prefers its nearest prototype
OWN_SHARE = 0.4  # of a step's variance, against its prototypes'
FIT_STRIDE = 3


def shrink_to_prototypes(noisy: Tensor, pilot: Tensor, count: int) -> Tensor:
    """Wiener-filter each step about the mean of the steps that resemble it.

    `noisy` is a (batch, coefficients, steps) spectrum in units of the noise, and `pilot` a first
    estimate of the clean one. Every choice is soft, so that rounding cannot flip one.
    """
    shapes = pilot.lerp(noisy, 0.15)
    energy = shapes.square().sum(dim=1, keepdim=True)
    shapes.mul_((energy + 0.1).pow_(-0.2))  # or the largest potentials would take every prototype
    few = shapes[..., ::FIT_STRIDE]
    seeds = read_at(shapes, _spread(energy.sqrt_(), count).expand(-1, shapes.shape[1], -1))
    member = _membership(shapes, _means(few, _membership(few, seeds)))

    mean = _means(pilot.lerp(noisy, 0.5), member) @ member
    deviation = (pilot - mean).square_()
    variance = (_means(deviation, member) @ member).lerp_(deviation, OWN_SHARE)
    return mean.lerp_(noisy, variance.div_(variance + NOISE))


def _spread(weight: Tensor, count: int) -> Tensor:
    """`count` fractional positions along the last axis, with equal weight between them."""
    total = (weight + 1e-6).cumsum(dim=-1)
    goal = total[..., -1:] * (torch.arange(count, device=total.device) + 0.5) / count
    after = torch.searchsorted(total, goal)
    return after - (total.gather(-1, after) - goal) / (weight.gather(-1, after) + 1e-6)


def _membership(shapes: Tensor, prototypes: Tensor) -> Tensor:
    """(batch, prototypes, steps): a softmax over the negative squared distances."""
    bias = prototypes.square().sum(dim=1)[..., None]
    score = torch.baddbmm(bias, prototypes.mT, shapes, beta=-SHARPNESS, alpha=2 * SHARPNESS)
    # The floor keeps every prototype inhabited, and the products clear of slow subnormal numbers.
    score.sub_(score.amax(dim=1, keepdim=True)).clamp_(min=-20).exp_()
    return score.div_(score.sum(dim=1, keepdim=True))


def _means(values: Tensor, member: Tensor) -> Tensor:
    return values @ member.mT / member.sum(dim=-1)[:, None]
