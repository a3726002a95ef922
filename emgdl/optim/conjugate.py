"""Nonlinear conjugate gradients, for small networks trained on one whole batch."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

DECREASE, FLATNESS = 1e-4, 0.1  # the strong Wolfe conditions
MAX_TRIALS = 20


class _Point(NamedTuple):
    weights: Tensor
    loss: float
    gradient: Tensor


class PolakRibiere(torch.optim.Optimizer):
    """Each step takes `iterations` conjugate directions, with a line search along each."""

    def __init__(self, parameters: Iterable[Tensor], iterations: int) -> None:
        super().__init__(parameters, {"iterations": iterations})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        weights = self.param_groups[0]["params"]
        state, evaluate = self.state[weights[0]], partial(_evaluate, weights, closure)
        here = evaluate(parameters_to_vector(weights))
        direction, size = state.get("direction", -here.gradient), state.get("size", 1.0)
        for _ in range(self.defaults["iterations"]):
            if here.gradient @ direction >= 0:
                direction = -here.gradient
            there, size = _search(evaluate, here, direction, size)
            if there is here:  # no descent is left at this precision
                direction = -here.gradient
                break
            beta = there.gradient @ (there.gradient - here.gradient) / here.gradient.square().sum()
            here, direction = there, beta.clamp(min=0) * direction - there.gradient
        state.update(direction=direction, size=size)
        return evaluate(here.weights).loss


def _evaluate(weights: list[Any], closure: Callable[[], Tensor], at: Tensor) -> _Point:
    for weight, values in zip(weights, at.split([w.numel() for w in weights]), strict=True):
        weight.copy_(values.view_as(weight))
    with torch.enable_grad():
        loss = float(closure().detach())
    return _Point(at, loss, torch.cat([weight.grad.flatten() for weight in weights]))


def _search(
    evaluate: Callable[[Tensor], _Point], start: _Point, direction: Tensor, size: float
) -> tuple[_Point, float]:
    """Bracket the minimum along `direction`, and close in on it by secants of the slope."""
    first = float(start.gradient @ direction)
    best, low, high = (start, 1.0), (0.0, first), None
    for _ in range(MAX_TRIALS):
        point = evaluate(start.weights + size * direction)
        slope = float(point.gradient @ direction)
        lower = point.loss < min(best[0].loss, start.loss + DECREASE * size * first)
        if lower:
            best = point, size
            if abs(slope) <= -FLATNESS * first:
                break
        if lower and slope < 0:
            low = size, slope
        else:
            high = size, slope
        if high is None:
            size *= 3
        else:
            share = low[1] / (low[1] - high[1]) if high[1] > 0 else 0.5
            size = low[0] + min(max(share, 0.1), 0.9) * (high[0] - low[0])
    return best
