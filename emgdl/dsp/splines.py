"""Pairs of natural cubic splines, through a different set of knots in every row."""

import torch
from torch import Tensor
from torch.nn import functional as F


def mean_of_splines(knots: Tensor, where: Tensor, y: Tensor) -> Tensor:
    """(rows, time): the mean of two splines through alternate knots, such as envelopes.

    `knots` is (rows, time + 2). Its first two columns both stand for the first sample, its last
    two for the last, and all four are true. `y` holds the values at `where`, the flat indices at
    which it is true. The rows' systems are chained into one, uncoupled at the rows' ends.
    """
    n = knots.shape[-1] - 2
    piece = knots.flatten().cumsum(0, dtype=torch.int32).view_as(knots)[:, 1:-1] - 1
    time = (where % (n + 2)).to(y.dtype).sub_(1).clamp_(0, n - 1)
    own = _pieces(time, y / 2, n)

    # Between two knots the mean is one cubic. Move the other spline's piece to the same origin.
    distance = time.diff()
    other = [coefficients[:-1].clone() for coefficients in own]
    for stop in (4, 3, 2):
        for degree in range(1, stop):
            other[degree].addcmul_(other[degree - 1], distance)
    for coefficients, moved in zip(own, other, strict=True):
        coefficients[1:] += moved

    def spread(coefficients: Tensor) -> Tensor:
        return coefficients.index_select(0, piece.flatten()).view_as(piece)

    t = torch.arange(n, dtype=y.dtype, device=y.device) - spread(time)
    curve = spread(own[0])
    for coefficients in own[1:]:
        curve = spread(coefficients).addcmul_(curve, t)
    return curve


def _pieces(time: Tensor, y: Tensor, n: int) -> list[Tensor]:
    """The cubic from each knot to the next but one, with the highest power first."""
    width = (time[2:] - time[:-2]).abs_()
    slope = (y[2:] - y[:-2]).div_(width)
    inner = (n - 1 - time[2:-2]).mul_(time[2:-2]).sign_()  # zero at the ends of a row
    share = inner.div_((width[:-2] + width[2:]).mul_(-2))
    bend = (slope[2:] - slope[:-2]).mul_(share).mul_(-3)
    half_curvature = _solve(width[:-2] * share, width[2:] * share, bend)

    step = (half_curvature[2:] - half_curvature[:-2]).div_(3)
    linear = slope.addcmul_(width, half_curvature[:-2] + step, value=-1)
    return [F.pad(step.div_(width), (0, 2)), half_curvature, F.pad(linear, (0, 2)), y]


def _solve(below: Tensor, above: Tensor, x: Tensor) -> Tensor:
    """Solve u[i] = x[i] + below[i] u[i - 2] + above[i] u[i + 2], with two zeros at each end of u.

    This is parallel cyclic reduction. A spline's two terms sum to 1/2, and each round squares
    them, so a few rounds suffice.
    """
    *shifts, last = (2, 4, 8, 16, 32) if x.dtype == torch.float64 else (2, 4, 8, 16)
    margin = sum(shifts) + last + 2  # each round uses up its shift
    below, above, x = (F.pad(terms, (margin, margin)) for terms in (below, above, x))
    one = x.new_ones(())
    for shift in shifts:
        low = below[shift:-shift]
        high = above[shift:-shift]
        diagonal = torch.addcmul(one, low, above[: -2 * shift], value=-1)
        diagonal.addcmul_(high, below[2 * shift :], value=-1)
        x = _with_neighbours(x, low, high, shift).div_(diagonal)
        below = (low * below[: -2 * shift]).div_(diagonal)
        above = (high * above[2 * shift :]).div_(diagonal)
    return _with_neighbours(x, below[last:-last], above[last:-last], last)  # the diagonal is now 1


def _with_neighbours(x: Tensor, low: Tensor, high: Tensor, shift: int) -> Tensor:
    return torch.addcmul(x[shift:-shift], low, x[: -2 * shift]).addcmul_(high, x[2 * shift :])
