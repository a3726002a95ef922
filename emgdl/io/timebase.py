"""The sampling step and the gaps of a column of times, which may be rounded."""

from dataclasses import dataclass

import numpy as np

from emgdl.errors import require
from emgdl.io.channel import check_size


@dataclass(frozen=True)
class Timebase:
    rows: np.ndarray  # those with a sound time
    positions: np.ndarray  # the sample that each of them is
    step: float
    precision: float  # of the step, relative


def looks_like_time(column: np.ndarray) -> bool:
    """Whether a column climbs steadily, as times and indices do and signals do not."""
    steps = np.diff(_start(column))
    return int((steps > 0).sum()) > max(1, 20 * int((steps < 0).sum()))


def is_counter(column: np.ndarray) -> bool:
    return is_whole(column) and np.mean(np.diff(_start(column)) == 1) > 0.9


def is_whole(column: np.ndarray) -> bool:
    return len(start := _start(column)) > 1 and not (start % 1).any()


def _start(column: np.ndarray) -> np.ndarray:
    return column[np.isfinite(column)][:10_000].astype(float)  # unsigned steps would wrap around


def timebase(times: np.ndarray, lines: np.ndarray | None) -> Timebase:
    def place(row: int) -> str:
        return f"sample {row + 1}" if lines is None else f"line {lines[row]}"

    rows = np.flatnonzero(np.isfinite(times))
    t = times[rows].astype(float, copy=False)
    if len(t) > 2:  # a time outside its neighbours' is damaged
        strays = np.flatnonzero((t[2:] >= t[:-2]) & ((t[1:-1] > t[2:]) | (t[1:-1] < t[:-2]))) + 1
        rows, t = np.delete(rows, strays), np.delete(t, strays)
    require(len(t) > 1 and t[-1] > t[0], "has times that do not increase. Export it again.")
    steps = np.diff(t)
    require(
        steps.min() >= 0,
        f"has times that go backwards at {place(rows[steps.argmin() + 1])}. Split the file there.",
    )
    lag = min(100, max(1, len(t) // 8))  # rounding averages out over many steps
    rough = np.median(t[lag:] - t[:-lag]) / lag
    require(rough > 0, "has times too coarse to give a rate. Export them with more decimals.")
    usual = np.quantile(steps[steps > 0], 0.9, method="lower")  # rounding stretches steps to this
    require(  # rounding repeats times too, but then they step by a power of ten
        np.mean(steps == 0) < 0.4 or abs(np.log10(usual) - round(np.log10(usual))) < 0.01,
        "gives each time more than once, as if channels took turns. Give each its own column.",
    )
    is_gap = steps > max(1.5 * rough, 1.1 * usual)
    step = steps[~is_gap].mean()
    advance = np.where(is_gap, np.round(steps / step), 1)
    check_size(int(min(advance.sum(), 1e18)))
    positions = np.concatenate([[0], advance.cumsum()])
    centred = positions - positions.mean()
    step = centred @ (t - t[0]) / (centred @ centred)
    residual = np.abs(t - t.mean() - step * centred)
    require(
        residual.max()
        <= max(step, usual) * (0.75 if usual < 1.9 * step or steps.min() == 0 else 0.1),
        f"has unevenly spaced times, worst at {place(rows[residual.argmax()])}. "
        "Resample it to one rate, or export it again.",
    )
    precision = max(2 * residual.max() / (t[-1] - t[0]), 1e-9)
    return Timebase(rows, positions.astype(np.int64), float(step), float(precision))


def roundest(rate: float, precision: float) -> float:
    """The rate with the fewest digits that the times allow."""
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 12))
    return next((near for near in candidates if abs(near - rate) <= precision * rate), rate)
