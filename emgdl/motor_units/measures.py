"""The clinical measures of one averaged potential."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

MEASURING_FS = 20_000  # a slower recording's peaks lie between its samples
# The baseline is left where the potential exceeds this share of its amplitude, within these limits.
EDGE_SHARE, EDGE_MV = 1 / 15, (0.01, 0.02)
NOISE_SDS = 3.5  # no threshold lies within the noise of the average
SMOOTH_MS, QUIET_MS, BASELINE_MS = 0.5, 4, 35
PHASE_MV, TURN_MV = 0.02, 0.025


@dataclass(frozen=True, kw_only=True, eq=False)
class PotentialMeasures:
    """docs/motor-units.md defines each. The times count from the firing."""

    amplitude_mv: float
    duration_ms: float
    onset_ms: float
    end_ms: float
    area_mv_ms: float
    thickness_ms: float
    size_index: float
    phases: int
    turns: int


def measure(potential: np.ndarray, fs: float, error: np.ndarray) -> PotentialMeasures:
    """Of a potential in mV with its firing in the middle. `error` is a wave like its noise."""
    finer = math.ceil(MEASURING_FS / fs)
    spectra = fft.rfft(np.array([potential, error], float))
    wave, error = finer * fft.irfft(spectra, finer * len(potential))
    middle, step_ms = finer * (len(potential) // 2), 1000 / fs / finer
    noise_mv = NOISE_SDS * float(_departure(error, step_ms).std())
    limit_mv = max(float(np.clip(EDGE_SHARE * np.ptp(wave), *EDGE_MV)), noise_mv)
    limit_mv = min(limit_mv, np.ptp(wave) / 5) + 1e-30
    onset, end = _edges(np.abs(_departure(wave, step_ms)) / limit_mv, middle, step_ms)
    wave = wave[onset : end + 1]
    amplitude, area = max(float(np.ptp(wave)), 1e-12), float(np.abs(wave).sum() * step_ms)
    sides = np.sign(wave[np.abs(wave) > max(PHASE_MV, noise_mv)])
    return PotentialMeasures(
        amplitude_mv=amplitude,
        duration_ms=(end - onset) * step_ms,
        onset_ms=(onset - middle) * step_ms,
        end_ms=(end - middle) * step_ms,
        area_mv_ms=area,
        thickness_ms=area / amplitude,
        size_index=2 * math.log10(amplitude) + area / amplitude,
        phases=1 + int(np.count_nonzero(np.diff(sides))),
        turns=len(turning_points(np.pad(wave, 1), max(TURN_MV, noise_mv))),
    )


def turning_points(x: np.ndarray, least_mv: float) -> np.ndarray:
    """The values at which the signal reverses, after and before a change of at least `least_mv`."""
    x = x[np.diff(x, prepend=np.inf) != 0]
    extremes = x[1:-1][np.diff(np.sign(np.diff(x))) != 0]
    points, direction, extreme = [], 0, float(x[0])
    for value in [*extremes.tolist(), float(x[-1])]:
        change = value - extreme
        if change * direction > 0:
            extreme = value
        elif abs(change) >= least_mv:
            if direction:
                points.append(extreme)
            direction, extreme = 1 if change > 0 else -1, value
    return np.array(points)


def _departure(wave: np.ndarray, step_ms: float) -> np.ndarray:
    """From a baseline that follows the long afterwave which an amplifier's high-pass makes."""
    smooth = ndimage.uniform_filter1d(wave, round(SMOOTH_MS / step_ms) | 1)
    return smooth - ndimage.median_filter(smooth, round(BASELINE_MS / step_ms) | 1, mode="reflect")


def _edges(height: np.ndarray, middle: int, step_ms: float) -> tuple[int, int]:
    """The span above 1 around the middle, short of any quiet gap, and its flanks down to a half."""
    above = np.union1d(np.flatnonzero(height > 1), [middle - 1, middle + 1])
    runs = np.split(above, np.flatnonzero(np.diff(above) * step_ms > QUIET_MS) + 1)
    run = next(run for run in runs if run[-1] > middle)
    onset, end = int(run[0]), int(run[-1])
    while onset > 0 and height[onset - 1] > 0.5:
        onset -= 1
    while end < len(height) - 1 and height[end + 1] > 0.5:
        end += 1
    return onset, end
