"""Pulses that recur at a fixed period, as a stimulator's and the mains' do.

A motor unit's intervals vary by milliseconds, and those of such pulses by a sample or two.
"""

import math
from typing import NamedTuple

import numpy as np

SLOPE_S = 1e-4
MIN_HEIGHT_SDS = 6  # of the slope's background
EDGE_SPACING_S = 1e-3
MIN_PERIOD_S = 0.004
MIN_PERIOD_SAMPLES = 8  # at a shorter period, every edge is within the tolerance of a pulse
TOLERANCE_S = 1e-4  # and at least two samples
DRIFT = 1e-3  # of the period, from one pulse to the next
MIN_PRESENT = 0.7  # of the pulses of a faster train
UNIT_SPREAD_S = 0.008  # even a very regular motor unit's next firing is spread over this time
BLOCK_S = 15  # trains are looked for in blocks, and then followed through the whole signal
EDGE_COUNTS = (32, 128, 512, 2048)  # each search uses this many of the tallest edges
MAX_EDGES_BETWEEN = 32
MAX_HEIGHT_RATIO = 2.5  # between neighbouring pulses
FALSE_ALARM_RATE = 1e-7  # for each search
MIN_ISOLATED = 4  # so few pulses suffice if they are taller than all else
ISOLATED_RATIO = 1.3
MAX_MISSES = 4  # in a row
MAX_TRAINS = 4  # for each block and polarity
RECENT_INTERVALS = 8  # the intervals that give the period, which may drift


class PulseTrain(NamedTuple):
    samples: np.ndarray  # of each pulse's steepest edge
    rate_hz: float
    steepness: float


def find_pulses(x: np.ndarray, fs: float) -> list[PulseTrain]:
    """The trains in (time,), the steepest first. Each pulse is in one train only."""
    lag = max(1, round(SLOPE_S * fs))
    slope = x[lag:] - x[:-lag]
    sizes = np.abs(slope[::7])
    sizes = sizes[sizes > 0]  # without held samples
    if not len(sizes):
        return []
    threshold = MIN_HEIGHT_SDS * np.median(sizes) / 0.6745
    found = [train for side in (slope, -slope) for train in _trains(side, threshold, fs)]
    trains: list[PulseTrain] = []
    for train in sorted(found, key=lambda train: -train.steepness):
        if not any(is_locked(train.samples, other, fs) for other in trains):
            trains.append(train)
    return trains


def is_locked(samples: np.ndarray, train: PulseTrain, fs: float) -> bool:
    """Whether most of these events lie at one delay from the train's pulses."""
    period = fs / train.rate_hz
    tolerance = min(max(2, 5 * TOLERANCE_S * fs), period / 16)
    delays = samples - train.samples[_nearest_index(train.samples, samples)]
    usual = np.abs(delays - np.median(delays)) <= tolerance
    return bool(np.mean(usual & (np.abs(delays) < period)) > 0.6)


def _trains(slope: np.ndarray, threshold: float, fs: float) -> list[PulseTrain]:
    spacing = max(1, round(EDGE_SPACING_S * fs))
    edges = np.flatnonzero(slope > threshold)
    for shift in range(1, spacing + 1):  # each round leaves fewer to compare
        beside = np.maximum(*(slope.take(edges + k, mode="clip") for k in (-shift, shift)))
        edges = edges[slope[edges] >= beside]
    edges = edges[np.diff(edges, prepend=-spacing - 1) > spacing]
    tolerance = max(2, TOLERANCE_S * fs)
    block = len(slope) / math.ceil(len(slope) / (BLOCK_S * fs))
    trains = []
    for start in np.arange(0, len(slope), block):
        for _ in range(MAX_TRAINS):
            inside = edges[(edges >= start) & (edges < start + block)]
            first = _first_pulses(inside, slope[inside], tolerance, fs)
            if first is None:
                break
            later = _extended_train(
                _subdivided_train(first, edges, tolerance, fs), edges, tolerance
            )
            samples = -_extended_train(-later[::-1], -edges[::-1], tolerance)[::-1]
            rate_hz = fs * (len(samples) - 1) / (samples[-1] - samples[0])
            trains.append(PulseTrain(samples, float(rate_hz), float(np.median(slope[samples]))))
            edges = np.setdiff1d(edges, samples)
    return trains


def _first_pulses(
    edges: np.ndarray, heights: np.ndarray, tolerance: float, fs: float
) -> np.ndarray | None:
    """Some evenly spaced edges, too many to be so by chance."""
    order = np.argsort(-heights)
    for count in range(MIN_ISOLATED, min(len(edges), EDGE_COUNTS[0]) + 1):
        below = heights[order[count]] if count < len(edges) else 0
        if heights[order[count - 1]] > ISOLATED_RATIO * below:
            isolated = np.sort(edges[order[:count]])
            intervals = np.diff(isolated)
            if np.ptp(intervals) <= tolerance + DRIFT * intervals[0] and intervals[
                0
            ] >= _shortest_period(fs):
                return isolated
    for count in EDGE_COUNTS:
        chosen = np.sort(order[:count])
        chain = _evenly_spaced_edges(edges[chosen], heights[chosen], tolerance, fs)
        if chain is not None or count >= len(edges):
            return chain
    return None


def _evenly_spaced_edges(
    edges: np.ndarray, heights: np.ndarray, tolerance: float, fs: float
) -> np.ndarray | None:
    """Continue every pair of edges at its own interval, and return the fastest long train."""
    if len(edges) < MIN_ISOLATED:
        return None
    first = np.arange(len(edges)).repeat(MAX_EDGES_BETWEEN)
    second = first + np.tile(np.arange(1, MAX_EDGES_BETWEEN + 1), len(edges))
    chains = np.stack([first, second], axis=1)[second < len(edges)]
    chains = chains[edges[chains[:, 1]] - edges[chains[:, 0]] >= _shortest_period(fs)]
    spread = min(UNIT_SPREAD_S * fs, np.median(np.diff(edges)))
    chance = min(0.5, (2 * tolerance + 1) / spread)
    steps = math.ceil(math.log(FALSE_ALARM_RATE / max(1, len(chains))) / math.log(chance))
    for intervals in range(1, steps + 1):
        last = chains[:, -1]
        expected = edges[last] + (edges[last] - edges[chains[:, 0]]) / intervals
        found = _nearest_index(edges, expected)
        alike = np.abs(np.log(heights[found] / heights[last])) < math.log(MAX_HEIGHT_RATIO)
        on_time = np.abs(edges[found] - expected) <= tolerance
        chains = np.column_stack([chains, found])[alike & on_time]
        if not len(chains):
            return None
    return edges[chains[np.argmin(edges[chains[:, -1]] - edges[chains[:, 0]])]]


def _subdivided_train(
    pulses: np.ndarray, edges: np.ndarray, tolerance: float, fs: float
) -> np.ndarray:
    """With the pulses in between. Where their heights vary, only the tallest are found at first."""
    most = int((pulses[1] - pulses[0]) / _shortest_period(fs))
    for parts in range(most, 1, -1):
        places = np.arange(parts * (len(pulses) - 1) + 1)
        expected = np.interp(places / parts, np.arange(len(pulses)), pulses)
        present = np.abs(edges[_nearest_index(edges, expected)] - expected) <= 1.5 * tolerance
        if present[places % parts > 0].mean() >= MIN_PRESENT:
            return expected
    return pulses


def _extended_train(pulses: np.ndarray, edges: np.ndarray, tolerance: float) -> np.ndarray:
    """The train, continued to its end. A pulse that a potential hides gets its expected time."""
    times = pulses.astype(float).tolist()
    reach = 1.5 * tolerance + DRIFT * (times[1] - times[0])
    misses = 0
    while misses <= MAX_MISSES:
        recent = times[-RECENT_INTERVALS - 1 :]
        expected = recent[-1] + (recent[-1] - recent[0]) / (len(recent) - 1)
        # Each pulse takes a later edge than the one before, so the loop ends.
        index = np.searchsorted(edges, math.ceil(max(expected - reach, recent[-1] + 1)))
        on_time = index < len(edges) and edges[index] <= expected + reach
        misses = 0 if on_time else misses + 1
        times.append(edges[index] if on_time else expected)
    return np.round(times[:-misses]).astype(int)


def _shortest_period(fs: float) -> float:
    return max(MIN_PERIOD_S * fs, MIN_PERIOD_SAMPLES)


def _nearest_index(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
