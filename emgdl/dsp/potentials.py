"""Finding motor-unit potentials, and measuring them by the clinical definitions."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.filters import butterworth
from emgdl.dsp.statistics import ratio
from emgdl.utils.devices import in_graph

DETECT_ABOVE_HZ = 250  # distant units have little power up here, so near ones stand out
APART_MS = 5
WIDTH_MS = 20
MAX_RATE_HZ = 100
PERCENTILES = (10, 50, 90)
FLOOR_OF_MEDIAN = 5
FLOOR_OF_PEAK = 0.1


class Potentials(NamedTuple):
    """The same number of slots for each row, tallest first. `found` says which are filled."""

    waves: Tensor  # (batch, slots, samples)
    at: Tensor  # (batch, slots), in samples
    found: Tensor


def find_potentials(x: Tensor, fs: float) -> Potentials:
    n = x.shape[-1]
    apart = max(1, round(APART_MS * fs / 1000))
    half = max(2, round(WIDTH_MS * fs / 2000))
    cutoff_hz = min(DETECT_ABOVE_HZ, fs / 4)
    height = butterworth(x, fs, cutoff_hz=cutoff_hz, kind="highpass", order=2).abs()
    floor = torch.maximum(
        FLOOR_OF_MEDIAN * height.median(dim=-1).values, FLOOR_OF_PEAK * height.amax(dim=-1)
    )
    # A stretch of `apart` samples holds at most one peak, so only each one's tallest is examined.
    stretches = F.pad(height, (0, -n % apart)).unflatten(-1, (-1, apart))
    tallest, at = stretches.max(dim=-1)
    at = at + apart * torch.arange(at.shape[-1], device=x.device)
    is_peak = (tallest >= around(height, at, apart).amax(dim=-1)) & (tallest > floor[:, None])
    is_peak &= (at >= half) & (at < n - half)
    slots = min(at.shape[-1], max(1, round(MAX_RATE_HZ * n / fs)))
    tallest, order = (tallest * is_peak).topk(slots)
    at = at.gather(-1, order)
    waves = around(x, at, half)
    return Potentials(waves - waves.mean(dim=-1, keepdim=True), at, tallest > 0)


def shapes(waves: Tensor, fs: float) -> dict[str, Tensor]:
    """Measures of each (..., samples) potential in mV, under names that carry their units."""
    ms = 1000 / fs
    size = waves.abs()
    steps = waves.diff().abs()
    amplitude = waves.amax(dim=-1) - waves.amin(dim=-1)
    area = size.sum(dim=-1) * ms
    relative = ratio(waves, amplitude[..., None])
    return {
        "amplitude_mv": amplitude,
        "area_mv_ms": area,
        "thickness_ms": ratio(area, amplitude),
        "path_per_amplitude": ratio(steps.sum(dim=-1), amplitude),
        "slope_per_ms": ratio(steps.amax(dim=-1), amplitude) / ms,
        "above_10_percent_ms": (relative.abs() > 0.1).sum(dim=-1).to(waves.dtype) * ms,
        "above_25_percent_ms": (relative.abs() > 0.25).sum(dim=-1).to(waves.dtype) * ms,
        # A phase is an excursion of a tenth of the amplitude, to the other side than the last.
        "phases": _reversals(relative.sign() * (relative.abs() > 0.1)) + 1,
    }


def percentiles(measures: Tensor, found: Tensor) -> Tensor:
    """(batch, measures, slots) -> (batch, measures * percentiles), over the slots found; else 0."""
    levels = measures.new_tensor(PERCENTILES) / 100
    spread = measures.where(found[:, None], torch.nan).nanquantile(levels, dim=-1)
    return spread.permute(1, 2, 0).flatten(1).nan_to_num()


def percentile_names(*further: str) -> list[str]:
    """The columns of `percentiles` over the `shapes`, and over `further` measures after them."""
    measures = [*shapes(torch.zeros(1, 2, device="cpu"), 1), *further]
    return [f"{name}_p{percent}" for name in measures for percent in PERCENTILES]


def turns(x: Tensor, threshold: float) -> tuple[Tensor, Tensor]:
    """Willison's turns, reversals of at least `threshold`: their number and mean amplitude.

    The output of a hysteresis (backlash) filter as wide as the threshold reverses exactly at the
    turns. Each sample clamps that output to an interval, and clamps compose, so a parallel scan
    computes it in log(time) passes.
    """
    low = x - threshold / 2
    high = x + threshold / 2
    shift = 1
    low[..., 0] = high[..., 0] = x[..., 0]
    while shift < x.shape[-1] and (in_graph() or not torch.equal(low, high)):
        bounds = low[..., shift:], high[..., shift:]
        low[..., shift:], high[..., shift:] = (
            low[..., :-shift].clamp(*bounds),
            high[..., :-shift].clamp(*bounds),
        )
        shift *= 2
    moves = low.diff()
    count = _reversals(moves.sign())
    return count, (moves.abs().sum(dim=-1) / (count + 1) + threshold) * (count > 0)


def _reversals(signs: Tensor) -> Tensor:
    """How often a sequence of -1, 0 and 1 changes sign, ignoring the zeros."""
    steps = torch.arange(signs.shape[-1], device=signs.device)
    held = signs.gather(-1, (steps * (signs != 0)).cummax(dim=-1).values)
    return (held[..., 1:] * held[..., :-1] < 0).sum(dim=-1).to(signs.dtype)


def around(x: Tensor, at: Tensor, radius: int) -> Tensor:
    """(batch, slots, samples): the signal within `radius` of each position."""
    rows = torch.arange(x.shape[0], device=x.device)[:, None]
    return F.pad(x, (radius, radius)).unfold(-1, 2 * radius + 1, 1)[rows, at]
