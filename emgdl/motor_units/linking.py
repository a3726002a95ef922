"""Following units from one segment of a long recording to the next."""

from dataclasses import replace

import numpy as np

from emgdl.motor_units.segment import Train
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import delayed, mismatch


def link(units: list[list[Train]], trains: list[Train], fs: float) -> None:
    """Add each of a segment's trains to the unit that it continues, or as a new unit."""
    latest_first = sorted(units, key=lambda unit: -unit[-1].firings_s[-1])
    old = dict(enumerate(latest_first[: SETTINGS.max_link_candidates]))
    new = dict(enumerate(trains))
    last = {k: unit[-1].last_shape for k, unit in old.items()}
    first = {k: train.first_shape for k, train in new.items()}
    ends_s = [unit[-1].firings_s[-1] for unit in old.values()]
    pauses_s = -np.subtract.outer(ends_s, [train.firings_s[0] for train in trains])
    limit = SETTINGS.link_template_mismatch
    limits = np.where(pauses_s < SETTINGS.link_continuation_s, 2 * limit, limit)
    for i, j, delay in _matching_pairs(last, first, limits):
        unit = old.pop(i)
        unit.append(_realigned(new.pop(j), delay / SETTINGS.sorting_fs + unit[-1].delay_s, fs))
    # Two segments may have used different spikes of one long potential as its template.
    last = {k: unit[-1].potential for k, unit in old.items()}
    first = {k: train.potential for k, train in new.items()}
    for i, j, delay in _matching_pairs(last, first, SETTINGS.link_potential_mismatch):
        old[i].append(_realigned(new.pop(j), delay / fs, fs))
    units += [[train] for train in new.values()]


def _matching_pairs(
    a: dict[int, np.ndarray], b: dict[int, np.ndarray], limits: np.ndarray | float
) -> list[tuple[int, int, float]]:
    """The keys of the waves that match one to one, and the delay of b's that aligns them."""
    if not (a and b):
        return []
    from scipy import optimize  # slow to import, and a short recording does not need it

    mismatches, delays = mismatch(np.array([*a.values()]), np.array([*b.values()]))
    excess = (mismatches - limits).clip(max=0)
    best = zip(*optimize.linear_sum_assignment(excess), strict=True)
    return [([*a][i], [*b][j], delays[i, j]) for i, j in best if excess[i, j] < 0]


def _realigned(train: Train, delay_s: float, fs: float) -> Train:
    """Delay the potential and advance the firings, which leaves their signal unchanged."""
    potential = delayed(train.potential, delay_s * fs)
    return replace(train, firings_s=train.firings_s - delay_s, potential=potential, delay_s=delay_s)
