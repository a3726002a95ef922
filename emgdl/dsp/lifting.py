"""The rbio3.7 wavelet transform as lifting steps, equal to PyWavelets' "periodization" mode."""

import math

import torch
from torch import Tensor

_PREDICT = (35 / 9216, -25 / 768, 421 / 3072, -4 / 9, -421 / 3072, 25 / 768, -35 / 9216)
# Each step adds shifted copies of one phase to the other: (phase to change, {shift: weight}).
_STEPS = (
    (1, {1: 1 / 3}),
    (0, {-1: 3 / 8, 0: 9 / 8}),
    (1, dict(enumerate(_PREDICT, start=-3))),
)
_SCALE = math.sqrt(2) / 3


def lift(x: Tensor) -> tuple[Tensor, Tensor]:
    """One level: the approximation and the detail."""
    if x.shape[-1] % 2:
        x = torch.cat([x, x[..., -1:]], dim=-1)
    phases = [x[..., 0::2].clone(), x[..., 1::2].clone()]
    for changed, weights in _STEPS:
        for shift, weight in weights.items():
            phases[changed].add_(phases[1 - changed].roll(-shift, -1), alpha=weight)
    return phases[0] * _SCALE, phases[1] / _SCALE


def lifting_bands(x: Tensor, levels: int) -> list[Tensor]:
    """The last approximation, then the details from coarse to fine."""
    details: list[Tensor] = []
    for _ in range(levels):
        x, detail = lift(x)
        details.insert(0, detail)
    return [x, *details]
