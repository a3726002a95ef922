"""First templates: the shapes that recur in a signal."""

import numpy as np

from emgdl.motor_units.waves import cut, energy, mismatch, peaks

THRESHOLD = 4.5  # in SDs of the noise
APART, CORE = 24, 16  # samples between spikes, and on each side of the part that is compared
NEIGHBOURS = 6
MOST_SPIKES = 1200
# The energy by which a unit's firings may differ: in noises, and as a share of their own.
NOISES, SHARE = 1.5, 0.12
TWINS = 0.02  # the mismatch under which two shapes are one


def recurring_shapes(x: np.ndarray, noise_sd: float, half: int, most: int) -> np.ndarray:
    """(shapes, 2 * half + 1), the clearest first.

    A unit's undisturbed firings lie close together, but no two superpositions are alike. So each
    tight knot of spikes gives a shape. One unit may give several, which its firings later unite.
    """
    times = _spike_times(x, noise_sd)
    if len(times) <= NEIGHBOURS:
        return np.zeros((0, 2 * half + 1), np.float32)
    waves = cut(x, times, half)
    cores = np.ascontiguousarray(waves[:, half - CORE : half + CORE + 1])
    own, noise = energy(cores), noise_sd**2 * cores.shape[1]
    distances = own[:, None] + own - 2 * cores @ cores.T
    nearest = np.argpartition(distances, NEIGHBOURS, axis=1)[:, : NEIGHBOURS + 1]
    spread = np.take_along_axis(distances, nearest, axis=1).sum(axis=1) / NEIGHBOURS
    free, shapes = spread < 2 * NOISES * noise + SHARE * own, []
    for k in np.argsort(spread / own):
        if not free[k] or free[nearest[k]].mean() < 0.7:
            continue
        limit = max(spread[k], 2 * noise) + 0.01 * own[k]
        near = energy(cores - cores[nearest[k]].mean(axis=0)) < limit
        near[nearest[k]] = True
        members = np.flatnonzero(near & free)
        shapes.append(np.median(waves[members], axis=0))
        free[members] = False
        if len(shapes) == 2 * most:
            break
    found = np.array(shapes, np.float32).reshape(-1, 2 * half + 1)
    has_twin = np.tril(mismatch(found, found)[0] < TWINS, -1).any(axis=1)
    return found[~has_twin][:most]


def _spike_times(x: np.ndarray, noise_sd: float) -> np.ndarray:
    height = np.abs(x)
    at = peaks(height[1:-1], THRESHOLD * noise_sd, APART) + 1
    at = at[np.argsort(-height[at])[:MOST_SPIKES]]
    before, top, after = x[at - 1], x[at], x[at + 1]
    bend = before - 2 * top + after
    return at + np.divide(before - after, 2 * bend, out=np.zeros_like(top), where=bend != 0)
