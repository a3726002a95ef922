"""Held samples: the constant runs that padding and dropouts leave, as zeros or another value."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from emgdl.utils.devices import in_graph

MIN_RUN = 12  # samples
# A coarsely quantised signal repeats samples by chance, so a held run must be far longer than
# the runs of the whole signal, and than those beside it.
USUAL_RUN_QUANTILE = 0.98
OVER_USUAL_RUN = 6  # times its square, as the runs of a coarser signal also vary more
MAX_OVER_USUAL_RUN = 80
NEIGHBOURS = 16  # runs on each side
SMOOTH_EDGE = 0.02  # of the median step; a noise-free potential fades into its baseline
BASELINE_S = 0.05


def has_constant_run(x: np.ndarray | Tensor, length: int) -> bool:
    """Whether any `length` consecutive samples along the last axis are equal, for 2 or more."""
    return bool(rows_with_constant_run(x, length).any())


def rows_with_constant_run(x: np.ndarray | Tensor, length: int) -> Any:
    equal: Any = x[..., 1:] == x[..., :-1]
    span = 1  # each value of `equal` stands for this many steps
    while span < length - 1:
        shift = min(span, length - 1 - span)
        equal = equal[..., shift:] & equal[..., :-shift]
        span += shift
    return equal.any(-1)


def held_runs(x: np.ndarray) -> np.ndarray:
    """(time,) -> (runs, 2): each held run's first sample, and the one after its last."""
    none = np.zeros((0, 2), int)
    if not has_constant_run(x, MIN_RUN):
        return none
    edges = np.concatenate([[0], np.flatnonzero(x[1:] != x[:-1]) + 1, [len(x)]])
    lengths = np.diff(edges)
    if len(lengths) <= 2 * NEIGHBOURS:
        return none
    usual = np.quantile(lengths, USUAL_RUN_QUANTILE)
    shortest = max(MIN_RUN, usual * min(OVER_USUAL_RUN * usual, MAX_OVER_USUAL_RUN))
    runs = np.flatnonzero(lengths >= shortest)
    if not len(runs):
        return none
    values = x[edges[:-1]]
    sides = np.concatenate([np.arange(-NEIGHBOURS, 0), np.arange(1, NEIGHBOURS + 1)])
    beside = lengths[(runs[:, None] + sides) % len(lengths)]
    stands_out = lengths[runs] >= MIN_RUN * np.minimum(beside, shortest).mean(axis=1)
    steps = np.abs(np.diff(values))
    edge_steps = steps[(runs[:, None] + np.arange(-3, 3)).clip(0, len(steps) - 1)]
    abrupt = edge_steps.max(axis=1) > SMOOTH_EDGE * np.median(steps)
    at_rail = (values[runs] == values.min()) | (values[runs] == values.max())
    clipped = at_rail & (values[runs] != 0) & (runs > 0) & (runs < len(lengths) - 1)
    runs = runs[stands_out & abrupt & ~clipped]
    return np.stack([edges[runs], edges[runs + 1]], axis=1)


def held_samples(x: np.ndarray) -> np.ndarray:
    """(time,): whether each sample is in a held run."""
    return mask_of_runs(held_runs(x), len(x))


def mask_of_runs(runs: np.ndarray, length: int) -> np.ndarray:
    mask = np.zeros(length, bool)
    for start, stop in runs:
        mask[start:stop] = True
    return mask


def held_in_rows(x: Tensor) -> Tensor | None:
    """`held_samples` of (batch, time), or None if there are none. A graph finds none."""
    if in_graph() or not has_constant_run(x.detach().numpy() if x.is_cpu else x, MIN_RUN):
        return None  # so most signals need no copy to the CPU
    held = np.stack([held_samples(row) for row in x.detach().cpu().numpy()])
    return torch.from_numpy(held).to(x.device) if held.any() else None


def without_held(x: Tensor) -> Tensor:
    """(time,) with its held samples cut out."""
    held = held_in_rows(x[None])
    return x if held is None else x[~held[0]]


def bridged(x: np.ndarray, fs: float) -> np.ndarray:
    """(time,) with a line along the baseline in place of each held run, so no filter rings."""
    runs = held_runs(x)
    if not len(runs):
        return x
    out = x.copy()
    side = max(1, round(BASELINE_S * fs))
    live = x[~mask_of_runs(runs, len(x))]
    removed = 0
    for start, stop in runs:
        at = start - removed
        before = live[max(0, at - side) : at]
        after = live[at : at + side]
        first = np.median(before if len(before) else after)
        last = np.median(after if len(after) else before)
        out[start:stop] = np.linspace(first, last, stop - start)
        removed += stop - start
    return out


def bridged_rows(x: Tensor, fs: float) -> Tensor:
    rows = [bridged(row, fs) for row in x.detach().cpu().numpy()]
    return torch.from_numpy(np.stack(rows)).to(x.device)


def mask_at_length(mask: Tensor, length: int) -> Tensor:
    """A (..., time) mask, for the same signal resampled to `length` samples."""
    return mask[..., torch.arange(length, device=mask.device) * mask.shape[-1] // length]
