"""Empirical mode decomposition (Huang et al., 1998) of all rows at once."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.splines import mean_of_splines

MIN_PEAKS = 2  # and as many troughs; with fewer, a signal is a residue
END_KNOTS = 4  # in a row: both envelopes have one at each end


def imfs(
    x: Tensor, *, threshold: float, max_sifts: int, max_imfs: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each IMF of (rows, time), and which rows have it. In the others it is zero."""
    for _ in range(max_imfs):
        imf, found = _sift(x, threshold, max_sifts)
        if not found.any():
            return
        yield imf, found
        x = x - imf


def _sift(x: Tensor, threshold: float, max_sifts: int) -> tuple[Tensor, Tensor]:
    """Subtract the envelopes' mean until its energy is below `threshold` times what is left.

    This is the Cauchy-type rule of Huang et al., in the form that the `emd` package uses.
    """
    imf = torch.zeros_like(x)
    rows = torch.arange(len(x), device=x.device)
    unsettled = torch.ones_like(rows, dtype=torch.bool)
    for sift in range(max_sifts):
        knots = _knots(x)
        if not x.is_cpu:
            knots[:, 2:-2] &= unsettled[:, None]
        where = knots.flatten().nonzero()[:, 0]  # the only wait for the host on a GPU
        if sift and len(where) == END_KNOTS * len(x):
            break
        mean, oscillates = _envelope_mean(x, knots, where)
        if not sift:
            found = oscillates
            x = x * found[:, None]
        x.addcmul_(mean, oscillates[:, None].to(x.dtype), value=-1)
        unsettled = oscillates & (mean.square_().sum(-1) >= threshold * x.square().sum(-1))
        if x.is_cpu and not unsettled.all():  # on a CPU, dropping the settled rows is cheap
            imf.index_copy_(0, rows, x)
            rows = rows[unsettled]
            x = x[unsettled]
            if not len(rows):
                break
    return imf.index_copy_(0, rows, x), found


def _knots(x: Tensor) -> Tensor:
    """(rows, time + 2): the peaks and troughs, between a pair of knots for each end.

    A plateau turns at its last sample.
    """
    direction = x.diff().sign_()
    if not x.is_cpu or direction.abs().amin() == 0:
        steps = torch.arange(direction.shape[-1], device=x.device)
        direction = direction.gather(-1, (steps * (direction != 0)).cummax(dim=-1).values)
    turns = (direction[:, 1:] * direction[:, :-1]).clamp_(max=0).bool()
    return F.pad(turns, (2, 2), value=True)


def _envelope_mean(x: Tensor, knots: Tensor, where: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of the upper and the lower envelope, and which rows have enough peaks for it."""
    n = x.shape[-1]
    y = torch.cat([x[:, :1], x, x[:, -1:]], dim=-1).flatten().index_select(0, where)
    bounds = torch.searchsorted(where, (n + 2) * torch.arange(len(x) + 1, device=x.device))
    # An envelope ends level with its nearest knot, or on the signal if that lies outside it.
    inward = torch.arange(END_KNOTS, device=x.device)[:, None]
    places = torch.cat([bounds[:-1] + inward, bounds[1:] - 1 - inward], dim=-1)
    end, _, nearest, second = y[places]
    y[places[0]] = nearest
    y[places[1]] = torch.where((end - nearest).abs() > (second - nearest).abs(), end, second)
    return mean_of_splines(knots, where, y), bounds.diff() >= 2 * MIN_PEAKS + END_KNOTS
