"""What the times of firings say about a train. All times are sorted, and in seconds."""

import numpy as np
from scipy import ndimage

REFRACTORY_S = 0.025  # a unit hardly ever fires twice within this time
LOCKED_S, LOCK_REACH_S = 0.0006, 0.025
NORMAL = (0.6, 1.55)  # an interval over the usual one
PAUSE = 3.5  # usual intervals; a longer gap is a pause, not missed firings


def relative_intervals(times: np.ndarray) -> np.ndarray:
    """Each interval over the usual one around it, since a unit's rate follows the effort."""
    intervals = np.diff(times)
    return intervals / usual_intervals(intervals)


def usual_intervals(intervals: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(intervals, min(15, len(intervals)), mode="reflect").clip(1e-6)


def regularity(times: np.ndarray) -> float:
    """The share of intervals that are near the usual one. Random times have about 0.35."""
    if len(times) < 3:
        return 0
    relative = relative_intervals(times)
    return float(np.mean((relative > NORMAL[0]) & (relative < NORMAL[1])))


def rhythm(times: np.ndarray) -> float:
    """From 0 for random times to 1 for a train whose next firing can be foreseen."""
    return float(np.clip((regularity(times) - 0.3) / 0.3, 0, 1))


def rate_and_variation(times: np.ndarray) -> tuple[float, float]:
    """The firing rate in Hz and the intervals' SD over their mean, without gaps and extras."""
    relative = relative_intervals(times)
    intervals = np.diff(times)[(relative > 0.4) & (relative < 1.7)]
    return float(1 / intervals.mean()), float(intervals.std() / intervals.mean())


def surprise(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """By how much one more firing at each of these times makes the train less likely, in nats."""
    after = np.searchsorted(times, at)
    usual = usual_intervals(np.diff(times))[(after - 1).clip(0, len(times) - 2)]
    padded = np.concatenate([[times[0] - 1e3], times, [times[-1] + 1e3]])
    since, until = (at - padded[after]) / usual, (padded[after + 1] - at) / usual
    return np.log(_density(since + until) / (_density(since) * _density(until)))


def _density(interval: np.ndarray) -> np.ndarray:
    """Of an interval in usual ones: mostly 1, or 2 or more where firings were missed."""
    one = 1.6 * np.exp(-0.5 * ((interval - 1) / 0.21) ** 2)
    two = 0.1 * np.exp(-0.5 * ((interval - 2) / 0.3) ** 2)
    return one + two + np.where(interval < 0.4, 0.005, 0.03)


def nearest(among: np.ndarray, to: np.ndarray) -> np.ndarray:
    """For each of `to`, the nearest of `among`."""
    return among[np.searchsorted((among[1:] + among[:-1]) / 2, to)]


def lags(a: np.ndarray, b: np.ndarray, reach_s: float) -> np.ndarray:
    """From each firing of `a` to the nearest of `b`, where that is within reach."""
    lag = nearest(b, a) - a
    return lag[np.abs(lag) < reach_s]


def coincidences(a: np.ndarray, b: np.ndarray) -> tuple[int, float]:
    """How often two trains fire within the refractory time, and how often two units would."""
    around_s = 0.5
    pairs = np.searchsorted(b, a + around_s) - np.searchsorted(b, a - around_s)
    return len(lags(a, b, REFRACTORY_S)), pairs.sum() * REFRACTORY_S / around_s


def locked_share(a: np.ndarray, b: np.ndarray) -> float:
    """The share of a's firings that have one of b's at one fixed lag."""
    near = np.sort(lags(a, b, LOCK_REACH_S))
    counts = np.searchsorted(near, near + LOCKED_S) - np.arange(len(near))
    return counts.max(initial=0) / len(a)
