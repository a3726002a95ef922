"""The units' wide-band potentials, each averaged with the others subtracted."""

import numpy as np

from emgdl.motor_units.waves import cut, energy, summed, tukey

HALF_S = 0.025
BASELINE_SHARE = 0.08  # of the potential's length, at each end


def averaged_potentials(
    x: np.ndarray, fs: float, trains_s: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The (units, samples) potentials, centred on their firings, and the noise left in each.

    That noise is the same mean with every other firing inverted. Give the largest units first.
    """
    half, residual = round(HALF_S * fs), x.copy()
    potentials, errors = np.zeros((2, len(trains_s), 2 * half + 1), np.float32)
    for _ in range(2):  # the first units' first averages still hold the later units
        for unit, train in enumerate(trains_s):
            waves = cut(residual, train * fs, half)
            weights = _robust_weights(waves)
            mean = weights @ waves
            errors[unit] = (weights * (-1) ** np.arange(len(train))) @ (waves - mean)
            change = _levelled(mean)
            potentials[unit] += change
            residual -= summed(change, train * fs, len(x))
    return potentials, errors


def _robust_weights(waves: np.ndarray) -> np.ndarray:
    """For a mean in which a firing that another potential has disturbed counts for less."""
    deviations = waves - waves.mean(axis=0)
    misfit = energy(deviations - deviations.mean(axis=1, keepdims=True))
    weights = 1 / (misfit + 0.5 * np.median(misfit) + 1e-30)
    return weights / weights.sum()


def _levelled(wave: np.ndarray) -> np.ndarray:
    """Without the baseline that runs from one end to the other."""
    edge = round(BASELINE_SHARE * len(wave))
    baseline = np.linspace(wave[:edge].mean(), wave[-edge:].mean(), len(wave))
    return ((wave - baseline) * tukey(len(wave), BASELINE_SHARE)).astype(np.float32)
