"""Resolving superpositions: which units fired in a short window, and when.

A beam search adds one firing at a time. After each, the sizes and times of all the window's firings
are fitted again together, since a neighbour displaces a potential's peak.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgdl.motor_units.waves import delayed, energy

REACH = 26  # samples from a window's middle in which firings are sought
STEPS = 2  # places that are tried per sample
# A window's cost is FREEDOM * log(what is left of its energy), plus a penalty for each firing.
FREEDOM = 26.0
JIGGLE = 0.001  # the share of a window's energy that no template is expected to explain
# What it costs to change a firing's size or time, as a share of the energy that this moves.
RESIZING, RETIMING = 0.4, 0.02
SLACK = 20.0  # a set that costs this much more than the best is given up
MIN_SIZE = 0.25  # of a template's match with what is left, for it to be tried


class Dictionary:
    """Every template at every place in a window.

    Args:
        templates: (sections, units, samples). Each section of the signal has its own.
    """

    def __init__(self, templates: np.ndarray) -> None:
        self.atoms = self._at_every_place(templates, slope=False)
        self.slopes = self._at_every_place(templates, slope=True)
        self.energies = energy(templates)
        self.places, self.length = self.atoms.shape[2:]

    @staticmethod
    def _at_every_place(templates: np.ndarray, *, slope: bool) -> np.ndarray:
        phases = delayed(templates[:, :, None], np.arange(STEPS) / STEPS, slope=slope)
        padded = np.pad(phases, [(0, 0)] * 3 + [(2 * REACH, 2 * REACH)])
        length = templates.shape[-1] + 2 * REACH
        moved = sliding_window_view(padded, length, axis=-1)[..., ::-1, :].swapaxes(2, 3)
        return np.ascontiguousarray(moved).reshape(*templates.shape[:2], -1, length)


class Solution(NamedTuple):
    """(windows, depth) firings, where a unit of -1 is no firing."""

    units: np.ndarray
    offsets: np.ndarray  # in samples from the window's middle
    sizes: np.ndarray
    left: np.ndarray  # (windows,) the energy that is not explained


class _Beam(NamedTuple):
    """A row for each set of firings that is still in the race, in the order of the windows."""

    window: np.ndarray
    units: np.ndarray
    places: np.ndarray
    residual: np.ndarray
    left: np.ndarray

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
    """The cheapest set of firings for each window.

    Args:
        windows: (windows, dictionary.length), in the order of time.
        sections: (windows,) the section that each lies in.
        dictionary: The templates.
        penalties: (windows, units): the cost of a firing.
        noise: The energy of a window of noise.
        width: How many sets stay in the race for each window.
        depth: The most firings in a window.
    """
    count, total = len(windows), energy(windows)
    floor, none = JIGGLE * total + 1e-30, np.zeros((count, 0), int)
    shape = (count, depth)
    best = Solution(np.full(shape, -1), np.zeros(shape), np.zeros(shape), total.copy())
    lowest = FREEDOM * np.log(total + floor)
    ideal = FREEDOM * np.log(np.minimum(noise, total) + floor)
    beam = _Beam(np.arange(count), none, none, windows, total)
    for size in range(1, depth + 1):
        paid = penalties[beam.window[:, None], beam.units].sum(axis=1)
        hopeful = paid + (ideal + penalties.min(axis=1))[beam.window] < lowest[beam.window]
        if not hopeful.any():
            break
        beam = _extended(beam.rows(hopeful), sections, dictionary, penalties, floor, width)
        beam, places, sizes = _refitted(beam, windows, sections, dictionary)
        if size > 1:
            beam, places, sizes = _refitted(beam, windows, sections, dictionary)
        cost = FREEDOM * np.log(beam.left + floor[beam.window])
        cost += penalties[beam.window[:, None], beam.units].sum(axis=1)
        rows = _cheapest(beam.window, cost, 1)
        rows = rows[cost[rows] < lowest[beam.window[rows]]]
        won = beam.window[rows]
        lowest[won], best.left[won] = cost[rows], beam.left[rows]
        best.units[won, :size], best.sizes[won, :size] = beam.units[rows], sizes[rows]
        best.offsets[won, :size] = places[rows] / STEPS - REACH
        beam = beam.rows(cost < lowest[beam.window] + SLACK)
    return best


def _extended(
    beam: _Beam,
    sections: np.ndarray,
    dictionary: Dictionary,
    penalties: np.ndarray,
    floor: np.ndarray,
    width: int,
) -> _Beam:
    """Each window's most promising sets with one more firing, of a unit that they lack."""
    section, units = sections[beam.window], penalties.shape[1]
    matches = np.empty((len(section), units * dictionary.places), np.float32)
    edges = np.searchsorted(section, np.arange(len(dictionary.atoms) + 1))
    for atoms, start, stop in zip(dictionary.atoms, edges, edges[1:], strict=False):
        flat = atoms.reshape(-1, dictionary.length)
        np.matmul(beam.residual[start:stop], flat.T, out=matches[start:stop])
    matches = matches.reshape(len(section), units, -1)
    places = matches.argmax(axis=-1)
    match = np.take_along_axis(matches, places[..., None], -1)[..., 0]
    own = dictionary.energies[section]
    gain = 2 * match - own + own * (match / own - 1) ** 2 / (1 + RESIZING)
    left = (beam.left[:, None] - gain).clip(0) + floor[beam.window, None]
    paid = penalties[beam.window[:, None], beam.units].sum(axis=1, keepdims=True)
    cost = FREEDOM * np.log(left) + paid + penalties[beam.window]
    np.put_along_axis(cost, beam.units, np.inf, axis=1)
    cost[match < MIN_SIZE * own] = np.inf

    row, unit = np.nonzero(np.isfinite(cost))
    chosen = _cheapest(beam.window[row], cost[row, unit], 2 * width)
    row, unit = row[chosen], unit[chosen]
    longer = beam.rows(row)._replace(
        units=np.column_stack([beam.units[row], unit]),
        places=np.column_stack([beam.places[row], places[row, unit]]),
    )
    # The same set is reached in several orders.
    marks = np.sqrt(2.0 + longer.units * dictionary.places + longer.places // 4).sum(axis=1)
    distinct = np.unique(longer.window * 1000 + marks.round(6), return_index=True)[1]
    kept = _cheapest(longer.window[distinct], cost[row, unit][distinct], width)
    return longer.rows(distinct[kept])


def _refitted(
    beam: _Beam, windows: np.ndarray, sections: np.ndarray, dictionary: Dictionary
) -> tuple[_Beam, np.ndarray, np.ndarray]:
    """One Gauss-Newton step on all sizes and times. Also gives the exact places, and the sizes."""
    size, index = beam.units.shape[1], (sections[beam.window, None], beam.units, beam.places)
    atoms = dictionary.atoms[index]
    basis = np.concatenate([atoms, dictionary.slopes[index]], axis=1)
    residual = windows[beam.window] - atoms.sum(axis=1)
    gram, diagonal = basis @ basis.swapaxes(1, 2), np.arange(2 * size)
    gram[:, diagonal, diagonal] *= 1 + np.repeat([RESIZING, RETIMING], size)
    match = basis @ residual[..., None]
    change = np.linalg.solve(gram, match)
    left = (energy(residual) - (change * match).sum(axis=(1, 2))).clip(0)
    residual -= (change.swapaxes(1, 2) @ basis)[:, 0]
    places = beam.places + STEPS * change[:, size:, 0].clip(-2, 2)
    nearest = np.rint(places).astype(int).clip(0, dictionary.places - 1)
    refitted = beam._replace(places=nearest, residual=residual, left=left)
    return refitted, places, 1 + change[:, :size, 0]


def _cheapest(window: np.ndarray, cost: np.ndarray, count: int) -> np.ndarray:
    """The rows of each window's `count` lowest costs, in the order of the windows."""
    order = np.argsort(window * 1e4 + cost)
    rank = np.arange(len(order)) - np.searchsorted(window[order], window[order])
    return order[rank < count]
