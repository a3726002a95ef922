"""The units' wide-band potentials, each averaged with the others subtracted."""

import numpy as np
from scipy import signal

from emgdl.motor_units.waves import cut, energy, summed

HALF_S = 0.025
BASELINE_SHARE = 0.08  # of the potential's length, at each end


def averaged_potentials(x: np.ndarray, fs: float, trains_s: list[np.ndarray]) -> np.ndarray:
    """(units, samples), each centred on its firings. Give the largest units first."""
    half = round(HALF_S * fs)
    potentials, residual = np.zeros((len(trains_s), 2 * half + 1), np.float32), x.copy()
    for _ in range(2):  # the first units' first averages still hold the later units
        for potential, train in zip(potentials, trains_s, strict=True):
            change = _levelled(_robust_mean(cut(residual, train * fs, half)))
            potential += change
            residual -= summed(change, train * fs, len(x))
    return potentials


def _robust_mean(waves: np.ndarray) -> np.ndarray:
    """A mean in which a firing that another potential has disturbed counts for less."""
    errors = waves - waves.mean(axis=0)
    misfit = energy(errors - errors.mean(axis=1, keepdims=True))
    weights = 1 / (misfit + 0.5 * np.median(misfit) + 1e-30)
    return (weights / weights.sum()) @ waves


def _levelled(wave: np.ndarray) -> np.ndarray:
    """Without the baseline that runs from one end to the other."""
    edge = round(BASELINE_SHARE * len(wave))
    baseline = np.linspace(wave[:edge].mean(), wave[-edge:].mean(), len(wave))
    return ((wave - baseline) * signal.windows.tukey(len(wave), BASELINE_SHARE)).astype(np.float32)
