"""The clinical measures of one averaged potential."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from emgdl.motor_units.settings import SETTINGS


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
    noise_mv: float = field(default=0, repr=False)
    unstable_duration: bool = field(default=False, repr=False)


class Wave(NamedTuple):
    """A potential at the rate at which it is measured. `middle` is the sample of the firing."""

    mv: np.ndarray
    middle: int
    step_ms: float


def measure(potential: np.ndarray, fs: float, error: np.ndarray) -> PotentialMeasures:
    """Measure a potential in mV with its firing in the middle. `error` estimates its noise."""
    wave, middle, step_ms = upsampled(potential, fs)
    error = upsampled(error, fs).mv
    noise_sd_mv = float(_minus_baseline(error, step_ms).std())
    noise_mv = SETTINGS.min_threshold_noise_sds * noise_sd_mv
    limit_mv = float(
        np.clip(SETTINGS.onset_amplitude_share * np.ptp(wave), *SETTINGS.onset_limits_mv)
    )
    limit_mv = max(limit_mv, noise_mv)
    limit_mv = min(limit_mv, np.ptp(wave) / SETTINGS.min_amplitude_to_onset_ratio) + 1e-30
    height = np.abs(_minus_baseline(wave, step_ms)) / limit_mv
    onset, end = _onset_and_end(height, middle, step_ms)
    measures = measure_between(Wave(wave, middle, step_ms), onset, end, noise_mv)
    # A slow terminal wave that lies at the threshold counts either whole or not at all.
    spans = [
        np.ptp(_onset_and_end(height * factor, middle, step_ms)) * step_ms
        for factor in (1 - SETTINGS.threshold_margin, 1 + SETTINGS.threshold_margin)
    ]
    return replace(measures, unstable_duration=bool(np.ptp(spans) > SETTINGS.unstable_duration_ms))


def upsampled(potential: np.ndarray, fs: float) -> Wave:
    factor = math.ceil(SETTINGS.min_measuring_fs / fs)
    mv = factor * fft.irfft(fft.rfft(np.asarray(potential, float)), factor * len(potential))
    return Wave(mv, factor * (len(potential) // 2), 1000 / fs / factor)


def measure_between(potential: Wave, onset: int, end: int, noise_mv: float) -> PotentialMeasures:
    """Measure between two samples. reports/templates/measures.js repeats this for moved marks."""
    _, middle, step_ms = potential
    wave = potential.mv[onset : end + 1]
    amplitude = max(float(np.ptp(wave)), 1e-12)
    area = float(np.abs(wave).sum() * step_ms)
    sides = np.sign(wave[np.abs(wave) > max(SETTINGS.phase_mv, noise_mv)])
    return PotentialMeasures(
        amplitude_mv=amplitude,
        duration_ms=(end - onset) * step_ms,
        onset_ms=(onset - middle) * step_ms,
        end_ms=(end - middle) * step_ms,
        area_mv_ms=area,
        thickness_ms=area / amplitude,
        size_index=2 * math.log10(amplitude) + area / amplitude,
        phases=1 + int(np.count_nonzero(np.diff(sides))),
        turns=len(turning_points(np.pad(wave, 1), max(SETTINGS.turn_mv, noise_mv))),
        noise_mv=noise_mv,
    )


def turning_points(x: np.ndarray, min_mv: float) -> np.ndarray:
    """The values at which the signal reverses, after and before a change of at least `min_mv`."""
    x = x[np.diff(x, prepend=np.inf) != 0]
    extremes = x[1:-1][np.diff(np.sign(np.diff(x))) != 0]
    points = []
    direction = 0
    extreme = float(x[0])
    for value in [*extremes.tolist(), float(x[-1])]:
        change = value - extreme
        if change * direction > 0:
            extreme = value
        elif abs(change) >= min_mv:
            if direction:
                points.append(extreme)
            direction = 1 if change > 0 else -1
            extreme = value
    return np.array(points)


def _minus_baseline(wave: np.ndarray, step_ms: float) -> np.ndarray:
    """The wave minus a baseline that includes the long afterwave of an amplifier's high-pass."""
    smooth = ndimage.uniform_filter1d(wave, round(SETTINGS.onset_smoothing_ms / step_ms) | 1)
    baseline_samples = round(SETTINGS.onset_baseline_ms / step_ms) | 1
    return smooth - ndimage.median_filter(smooth, baseline_samples, mode="reflect")


def _onset_and_end(height: np.ndarray, middle: int, step_ms: float) -> tuple[int, int]:
    """The span around the middle that exceeds 1 with no quiet gap, with its flanks down to 0.5."""
    above = np.union1d(np.flatnonzero(height > 1), [middle - 1, middle + 1])
    runs = np.split(above, np.flatnonzero(np.diff(above) * step_ms > SETTINGS.quiet_gap_ms) + 1)
    run = next(run for run in runs if run[-1] > middle)
    onset = int(run[0])
    end = int(run[-1])
    while onset > 0 and height[onset - 1] > 0.5:
        onset -= 1
    while end < len(height) - 1 and height[end + 1] > 0.5:
        end += 1
    return onset, end
