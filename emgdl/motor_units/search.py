"""Resolving superpositions: which units fired in a short window, and when.

A beam search adds one firing at a time. After each, the sizes and times of all the window's firings
are fitted again together, since a neighbour displaces a potential's peak.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import delayed, energy


class Dictionary:
    """Every template at every position in a window.

    Args:
        templates: (sections, units, samples). Each section of the signal has its own.
    """

    def __init__(self, templates: np.ndarray) -> None:
        self.atoms = self._at_every_position(templates, slope=False)
        self.slopes = self._at_every_position(templates, slope=True)
        self.energies = energy(templates)
        self.positions, self.length = self.atoms.shape[2:]

    @staticmethod
    def _at_every_position(templates: np.ndarray, *, slope: bool) -> np.ndarray:
        steps = SETTINGS.positions_per_sample
        span = 2 * SETTINGS.search_radius_samples
        phases = delayed(templates[:, :, None], np.arange(steps) / steps, slope=slope)
        padded = np.pad(phases, [(0, 0)] * 3 + [(span, span)])
        length = templates.shape[-1] + span
        moved = sliding_window_view(padded, length, axis=-1)[..., ::-1, :].swapaxes(2, 3)
        return np.ascontiguousarray(moved).reshape(*templates.shape[:2], -1, length)


class Solution(NamedTuple):
    """(windows, depth) firings, where a unit of -1 is no firing."""

    units: np.ndarray
    offsets: np.ndarray  # in samples from the window's middle
    sizes: np.ndarray
    residual_energy: np.ndarray  # (windows,)


class _Beam(NamedTuple):
    """A row for each set of firings that is still a candidate, in the order of the windows."""

    window: np.ndarray
    units: np.ndarray
    positions: np.ndarray
    residual: np.ndarray
    residual_energy: np.ndarray

    def rows(self, chosen: np.ndarray) -> "_Beam":
        return _Beam(*(column[chosen] for column in self))


def resolve(
    windows: np.ndarray,
    sections: np.ndarray,
    dictionary: Dictionary,
    penalties: np.ndarray,
    noise: float,
    *,
    width: int,
    depth: int,
) -> Solution:
    """The set of firings with the lowest cost, for each window.

    Args:
        windows: (windows, dictionary.length), in the order of time.
        sections: (windows,) the section that each lies in.
        dictionary: The templates.
        penalties: (windows, units): the cost of a firing.
        noise: The energy of a window of noise.
        width: The number of sets that are kept for each window.
        depth: The most firings in a window.
    """
    count = len(windows)
    total = energy(windows)
    floor = SETTINGS.residual_floor_share * total + 1e-30
    no_firings = np.zeros((count, 0), int)
    shape = (count, depth)
    best = Solution(np.full(shape, -1), np.zeros(shape), np.zeros(shape), total.copy())
    lowest = SETTINGS.residual_weight_nats * np.log(total + floor)
    noise_cost = SETTINGS.residual_weight_nats * np.log(np.minimum(noise, total) + floor)
    beam = _Beam(np.arange(count), no_firings, no_firings, windows, total)
    for size in range(1, depth + 1):
        penalty_sum = penalties[beam.window[:, None], beam.units].sum(axis=1)
        lower_bound = penalty_sum + (noise_cost + penalties.min(axis=1))[beam.window]
        can_improve = lower_bound < lowest[beam.window]
        if not can_improve.any():
            break
        beam = beam.rows(can_improve)
        beam = _extended(beam, sections, dictionary, penalties, floor, width)
        beam, positions, sizes = _refitted(beam, windows, sections, dictionary)
        if size > 1:
            beam, positions, sizes = _refitted(beam, windows, sections, dictionary)
        cost = SETTINGS.residual_weight_nats * np.log(beam.residual_energy + floor[beam.window])
        cost += penalties[beam.window[:, None], beam.units].sum(axis=1)
        rows = _lowest_cost_rows(beam.window, cost, 1)
        rows = rows[cost[rows] < lowest[beam.window[rows]]]
        improved = beam.window[rows]
        lowest[improved] = cost[rows]
        best.residual_energy[improved] = beam.residual_energy[rows]
        best.units[improved, :size] = beam.units[rows]
        best.sizes[improved, :size] = sizes[rows]
        offsets = positions[rows] / SETTINGS.positions_per_sample
        best.offsets[improved, :size] = offsets - SETTINGS.search_radius_samples
        beam = beam.rows(cost < lowest[beam.window] + SETTINGS.beam_margin_nats)
    return best


def _extended(
    beam: _Beam,
    sections: np.ndarray,
    dictionary: Dictionary,
    penalties: np.ndarray,
    floor: np.ndarray,
    width: int,
) -> _Beam:
    """Each window's best sets after adding one firing, of a unit that is not yet in the set."""
    section = sections[beam.window]
    units = penalties.shape[1]
    matches = np.empty((len(section), units * dictionary.positions), np.float32)
    edges = np.searchsorted(section, np.arange(len(dictionary.atoms) + 1))
    for atoms, start, stop in zip(dictionary.atoms, edges, edges[1:], strict=False):
        flat = atoms.reshape(-1, dictionary.length)
        np.matmul(beam.residual[start:stop], flat.T, out=matches[start:stop])
    matches = matches.reshape(len(section), units, -1)
    positions = matches.argmax(axis=-1)
    match = np.take_along_axis(matches, positions[..., None], -1)[..., 0]
    template_energy = dictionary.energies[section]
    scaling_gain = template_energy * (match / template_energy - 1) ** 2
    gain = 2 * match - template_energy + scaling_gain / (1 + SETTINGS.size_penalty_share)
    residual_energy = (beam.residual_energy[:, None] - gain).clip(0) + floor[beam.window, None]
    penalty_sum = penalties[beam.window[:, None], beam.units].sum(axis=1, keepdims=True)
    residual_cost = SETTINGS.residual_weight_nats * np.log(residual_energy)
    cost = residual_cost + penalty_sum + penalties[beam.window]
    np.put_along_axis(cost, beam.units, np.inf, axis=1)
    cost[match < SETTINGS.min_template_scale * template_energy] = np.inf

    row, unit = np.nonzero(np.isfinite(cost))
    chosen = _lowest_cost_rows(beam.window[row], cost[row, unit], 2 * width)
    row = row[chosen]
    unit = unit[chosen]
    longer = beam.rows(row)._replace(
        units=np.column_stack([beam.units[row], unit]),
        positions=np.column_stack([beam.positions[row], positions[row, unit]]),
    )
    # The same set is found in several orders, so its key does not depend on the order.
    firing_keys = np.sqrt(2.0 + longer.units * dictionary.positions + longer.positions // 4)
    set_keys = firing_keys.sum(axis=1)
    distinct = np.unique(longer.window * 1000 + set_keys.round(6), return_index=True)[1]
    kept = _lowest_cost_rows(longer.window[distinct], cost[row, unit][distinct], width)
    return longer.rows(distinct[kept])


def _refitted(
    beam: _Beam, windows: np.ndarray, sections: np.ndarray, dictionary: Dictionary
) -> tuple[_Beam, np.ndarray, np.ndarray]:
    """One Gauss-Newton step on all sizes and times. Also returns exact positions and sizes."""
    size = beam.units.shape[1]
    index = (sections[beam.window, None], beam.units, beam.positions)
    atoms = dictionary.atoms[index]
    basis = np.concatenate([atoms, dictionary.slopes[index]], axis=1)
    residual = windows[beam.window] - atoms.sum(axis=1)
    gram = basis @ basis.swapaxes(1, 2)
    diagonal = np.arange(2 * size)
    ridge = np.repeat([SETTINGS.size_penalty_share, SETTINGS.shift_penalty_share], size)
    gram[:, diagonal, diagonal] *= 1 + ridge
    match = basis @ residual[..., None]
    change = np.linalg.solve(gram, match)
    residual_energy = (energy(residual) - (change * match).sum(axis=(1, 2))).clip(0)
    residual -= (change.swapaxes(1, 2) @ basis)[:, 0]
    positions = beam.positions + SETTINGS.positions_per_sample * change[:, size:, 0].clip(-2, 2)
    nearest = np.rint(positions).astype(int).clip(0, dictionary.positions - 1)
    refitted = beam._replace(positions=nearest, residual=residual, residual_energy=residual_energy)
    return refitted, positions, 1 + change[:, :size, 0]


def _lowest_cost_rows(window: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """The rows of each window's `count` lowest costs, in the order of the windows."""
    order = np.argsort(window * 1e4 + cost)
    rank = np.arange(len(order)) - np.searchsorted(window[order], window[order])
    return order[rank < count]
