"""Statistics of firing times. All times are sorted, and in seconds."""

import numpy as np
from scipy import ndimage

from emgdl.motor_units.settings import SETTINGS

MEDIAN_INTERVALS = 15  # the length of the moving median of intervals


def relative_intervals(times: np.ndarray) -> np.ndarray:
    """Each interval over the local median, since a unit's rate follows the effort."""
    intervals = np.diff(times)
    return intervals / local_median_intervals(intervals)


def local_median_intervals(intervals: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(
        intervals, min(MEDIAN_INTERVALS, len(intervals)), mode="reflect"
    ).clip(1e-6)


def rhythm(times: np.ndarray) -> float:
    """From 0 for random times to 1 for a train whose next firing is predictable."""
    if len(times) < 3:
        return 0
    relative = relative_intervals(times)
    shortest, longest = SETTINGS.regular_interval_ratios
    regular_share = np.mean((relative > shortest) & (relative < longest))  # 0.35 if random
    return float(np.clip((regular_share - 0.3) / 0.3, 0, 1))


def rate_and_variation(times: np.ndarray) -> tuple[float, float]:
    """The firing rate in Hz and the intervals' SD over their mean, without outlying intervals."""
    relative = relative_intervals(times)
    shortest, longest = SETTINGS.rate_interval_ratios
    intervals = np.diff(times)[(relative > shortest) & (relative < longest)]
    return float(1 / intervals.mean()), float(intervals.std() / intervals.mean())


def firing_cost(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """By how much one more firing at each of these times makes the train less likely, in nats."""
    after = np.searchsorted(times, at)
    median = local_median_intervals(np.diff(times))[(after - 1).clip(0, len(times) - 2)]
    padded = np.concatenate([[times[0] - 1e3], times, [times[-1] + 1e3]])
    since = (at - padded[after]) / median
    until = (padded[after + 1] - at) / median
    return np.log(_density(since + until) / (_density(since) * _density(until)))


def _density(interval: np.ndarray) -> np.ndarray:
    """The density of relative intervals: mostly 1, or 2 or more where firings were missed."""
    one = 1.6 * np.exp(-0.5 * ((interval - 1) / 0.21) ** 2)
    two = 0.1 * np.exp(-0.5 * ((interval - 2) / 0.3) ** 2)
    return one + two + np.where(interval < 0.4, 0.005, 0.03)


def nearest(among: np.ndarray, to: np.ndarray) -> np.ndarray:
    """For each of `to`, the nearest of `among`."""
    return among[np.searchsorted((among[1:] + among[:-1]) / 2, to)]


def lags(a: np.ndarray, b: np.ndarray, max_lag_s: float) -> np.ndarray:
    """From each firing of `a` to the nearest of `b`, where that is less than `max_lag_s`."""
    lag = nearest(b, a) - a
    return lag[np.abs(lag) < max_lag_s]


def coincidences(a: np.ndarray, b: np.ndarray) -> tuple[int, float]:
    """How often two trains fire within the refractory time, and how often two units would."""
    refractory_s = SETTINGS.refractory_s
    around_s = 0.5  # the range in which the local firing rate is measured
    pairs = np.searchsorted(b, a + around_s) - np.searchsorted(b, a - around_s)
    return len(lags(a, b, refractory_s)), pairs.sum() * refractory_s / around_s


def is_time_locked(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether many of a's firings have one of b's at a fixed lag, as a satellite's do."""
    near = np.sort(lags(a, b, SETTINGS.satellite_max_lag_s))
    counts = np.searchsorted(near, near + SETTINGS.satellite_jitter_s) - np.arange(len(near))
    return bool(counts.max(initial=0) / len(a) >= SETTINGS.satellite_share)
