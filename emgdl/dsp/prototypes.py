"""Denoising by recurrence: a motor unit fires many times, and the noise differs each time."""

import math

import torch
from torch import Tensor

from emgdl.dsp.statistics import read_at

NOISE_VARIANCE = 1.0  # twice that of a real or imaginary part, since the pilot holds some noise too
OWN_SHARE = 0.4  # the weight of a step's own variance; its prototypes' has the rest
SLOW_BANDS = 2
CONTEXT_STEPS = 3
CONTEXT_WEIGHT = 0.55
STEPS_PER_PROTOTYPE = 12  # the steps on which the prototypes are fitted
PILOT_CORRECTION = 1.4
JITTER = 0.03  # the variance of a unit's firings, over their power


def shrink_in_context(noisy: Tensor, pilot: Tensor, count: int) -> Tensor:
    """Wiener-filter each step about the mean of the steps that resemble it, in a similar context.

    `noisy` is a (batch, real and imaginary, bands, steps) spectrum in units of the noise, and
    `pilot` a first estimate of the clean one. Every choice is soft, so rounding cannot flip one.
    """
    slow = CONTEXT_WEIGHT * pilot[:, :, :SLOW_BANDS]
    shapes = [pilot.lerp(noisy, 0.15), slow.roll(CONTEXT_STEPS, -1), slow.roll(-CONTEXT_STEPS, -1)]
    stride = math.ceil(noisy.shape[-1] / (STEPS_PER_PROTOTYPE * count))
    fitted_on = [slice(0, None, stride), slice(stride // 3, None, stride)]
    groups = _k_means(torch.cat(shapes, dim=2).flatten(1, 2), count, fitted_on, sharpness=2.4)
    mean = groups.per_step(groups.means(pilot.lerp(noisy, 0.55).flatten(1, 2))).view_as(noisy)
    # The pilot has been shrunk, so it understates how far a step lies from its group's mean.
    variance = (pilot - mean).square_().mul_(PILOT_CORRECTION).addcmul_(mean, mean, value=JITTER)
    variance = variance.mean(dim=1, keepdim=True)
    return mean.lerp_(noisy, variance.div_(variance + NOISE_VARIANCE))


def shrink_to_prototypes(noisy: Tensor, pilot: Tensor, count: int) -> Tensor:
    """The same without context, on (batch, coefficients, steps), and with a pooled variance."""
    groups = _k_means(pilot.lerp(noisy, 0.15), count, [slice(0, None, 3)], sharpness=3)
    mean = groups.per_step(groups.means(pilot.lerp(noisy, 0.5)))
    deviation = (pilot - mean).square_()
    variance = groups.per_step(groups.means(deviation)).lerp_(deviation, OWN_SHARE)
    return mean.lerp_(noisy, variance.div_(variance + NOISE_VARIANCE))


def _k_means(shapes: Tensor, count: int, fitted_on: list[slice], sharpness: float) -> "_Groups":
    """Soft k-means, with a round on each of these choices of steps. It overwrites `shapes`.

    `sharpness` is the inverse temperature of the assignment to prototypes.
    """
    energy = shapes.square().sum(dim=1, keepdim=True)
    shapes.mul_((energy + 0.1).pow_(-0.2))  # or all prototypes would fit the largest potentials
    seeds = read_at(shapes, _seed_positions(energy.sqrt_(), count).expand(-1, shapes.shape[1], -1))
    for steps in fitted_on:
        few = shapes[..., steps].contiguous()
        seeds = _Groups(few, seeds, sharpness).means(few)
    return _Groups(shapes, seeds, sharpness)


def _seed_positions(weight: Tensor, count: int) -> Tensor:
    """`count` fractional positions along the last axis, with equal weight between them."""
    total = (weight + 1e-6).cumsum(dim=-1)
    goal = total[..., -1:] * (torch.arange(count, device=total.device) + 0.5) / count
    after = torch.searchsorted(total, goal)
    return after - (total.gather(-1, after) - goal) / (weight.gather(-1, after) + 1e-6)


class _Groups:
    """Each step's membership of each prototype: a softmax over the negative squared distances.

    That table takes most of the time, so it is read as few times as possible, and is never
    divided by its sums.
    """

    def __init__(self, shapes: Tensor, prototypes: Tensor, sharpness: float) -> None:
        bias = prototypes.square().sum(dim=1, keepdim=True)
        weights = torch.cat([2 * prototypes, -bias], dim=1) * (sharpness / math.log(2))
        score = weights.mT @ _with_ones(shapes)  # (batch, prototypes, steps)
        # The floor keeps every prototype non-empty, and avoids slow subnormal products.
        score.sub_(score.amax(dim=1, keepdim=True)).clamp_(min=-20 / math.log(2))
        self.member = score.exp2_()
        self.total = score.sum(dim=1, keepdim=True)

    def means(self, values: Tensor) -> Tensor:
        """(batch, coefficients, steps) -> (batch, coefficients, prototypes)."""
        sums = _with_ones(values).div_(self.total) @ self.member.mT
        return sums[:, :-1] / sums[:, -1:]

    def per_step(self, means: Tensor) -> Tensor:
        """(batch, coefficients, prototypes) -> (batch, coefficients, steps)."""
        return (means @ self.member).div_(self.total)


def _with_ones(values: Tensor) -> Tensor:
    return torch.cat([values, torch.ones_like(values[:, :1])], dim=1)
