"""Initial templates: the shapes that recur in a signal."""

import numpy as np

from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import cut, energy, mismatch, peaks


def recurring_shapes(x: np.ndarray, noise_sd: float, max_shapes: int) -> np.ndarray:
    """(shapes, template samples), the tightest cluster first.

    A unit's undisturbed firings are similar, whereas superpositions all differ. So each tight
    cluster of spikes gives a shape. One unit may give several, which are merged later.
    """
    half = SETTINGS.template_half_samples
    core = SETTINGS.cluster_core_half_samples
    neighbours = SETTINGS.cluster_neighbours
    times = _spike_times(x, noise_sd)
    if len(times) <= neighbours:
        return np.zeros((0, 2 * half + 1), np.float32)
    waves = cut(x, times, half)
    cores = np.ascontiguousarray(waves[:, half - core : half + core + 1])
    energies = energy(cores)
    noise_energy = noise_sd**2 * cores.shape[1]
    distances = energies[:, None] + energies - 2 * cores @ cores.T
    nearest = np.argpartition(distances, neighbours, axis=1)[:, : neighbours + 1]
    spread = np.take_along_axis(distances, nearest, axis=1).sum(axis=1) / neighbours
    noise_spread = 2 * SETTINGS.cluster_spread_noise_ratio * noise_energy
    available = spread < noise_spread + SETTINGS.cluster_spread_energy_share * energies
    shapes = []
    for k in np.argsort(spread / energies):
        if not available[k] or available[nearest[k]].mean() < SETTINGS.min_unclustered_share:
            continue
        margin = SETTINGS.cluster_margin_energy_share * energies[k]
        limit = max(spread[k], 2 * noise_energy) + margin
        near = energy(cores - cores[nearest[k]].mean(axis=0)) < limit
        near[nearest[k]] = True
        members = np.flatnonzero(near & available)
        shapes.append(np.median(waves[members], axis=0))
        available[members] = False
        if len(shapes) == 2 * max_shapes:
            break
    found = np.array(shapes, np.float32).reshape(-1, 2 * half + 1)
    similar = mismatch(found, found)[0] < SETTINGS.duplicate_shape_mismatch
    is_duplicate = np.tril(similar, -1).any(axis=1)
    return found[~is_duplicate][:max_shapes]


def _spike_times(x: np.ndarray, noise_sd: float) -> np.ndarray:
    """The tallest spikes' peaks, in fractional samples by parabolic interpolation."""
    height = np.abs(x)
    threshold = SETTINGS.cluster_spike_noise_sds * noise_sd
    at = peaks(height[1:-1], threshold, SETTINGS.cluster_spike_spacing_samples) + 1
    at = at[np.argsort(-height[at])[: SETTINGS.max_clustered_spikes]]
    before = x[at - 1]
    top = x[at]
    after = x[at + 1]
    curvature = before - 2 * top + after
    return at + np.divide(
        before - after, 2 * curvature, out=np.zeros_like(top), where=curvature != 0
    )
