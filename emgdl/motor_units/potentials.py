"""The units' wide-band potentials, each averaged with the others subtracted."""

import numpy as np

from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import cut, energy, summed, tukey


def averaged_potentials(
    x: np.ndarray, fs: float, trains_s: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The (units, samples) potentials, centred on their firings, and the noise left in each.

    That noise is the same mean with every other firing inverted. Give the largest units first.
    """
    half = round(SETTINGS.potential_half_s * fs)
    residual = x.copy()
    potentials, errors = np.zeros((2, len(trains_s), 2 * half + 1), np.float32)
    for _ in range(2):  # the first units' first averages still contain the later units
        for unit, train in enumerate(trains_s):
            waves = cut(residual, train * fs, half)
            weights = _robust_weights(waves)
            mean = weights @ waves
            errors[unit] = (weights * (-1) ** np.arange(len(train))) @ (waves - mean)
            change = _detrended(mean, SETTINGS.potential_baseline_share)
            potentials[unit] += change
            residual -= summed(change, train * fs, len(x))
    return potentials, errors


def _robust_weights(waves: np.ndarray) -> np.ndarray:
    """Weights for a mean. A firing that overlaps another potential gets a lower one."""
    deviations = waves - waves.mean(axis=0)
    misfit = energy(deviations - deviations.mean(axis=1, keepdims=True))
    weights = 1 / (misfit + 0.5 * np.median(misfit) + 1e-30)
    return weights / weights.sum()


def _detrended(wave: np.ndarray, edge_share: float) -> np.ndarray:
    """The wave without the straight line between its ends, and tapered."""
    edge = round(edge_share * len(wave))
    baseline = np.linspace(wave[:edge].mean(), wave[-edge:].mean(), len(wave))
    return ((wave - baseline) * tukey(len(wave), edge_share)).astype(np.float32)
