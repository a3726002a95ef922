"""Following units from one block of a long recording to the next."""

from dataclasses import replace

import numpy as np

from emgdl.motor_units.block import Train
from emgdl.motor_units.fit import FS
from emgdl.motor_units.waves import delayed, mismatch

# The largest mismatch of one unit's templates, and of its potentials, which differ less by unit.
SAME_TEMPLATE, SAME_POTENTIAL = 0.15, 0.04
# The first is doubled where one train starts within this time of the other's end.
HANDOVER_S = 0.5
REMEMBERED = 40  # units, the most recently seen


def link(units: list[list[Train]], trains: list[Train], fs: float) -> None:
    """Add each of a block's trains to the unit that it continues, or as a new unit."""
    old = dict(enumerate(sorted(units, key=lambda unit: -unit[-1].firings_s[-1])[:REMEMBERED]))
    new = dict(enumerate(trains))
    last = {k: unit[-1].last_shape for k, unit in old.items()}
    first = {k: train.first_shape for k, train in new.items()}
    ends_s = [unit[-1].firings_s[-1] for unit in old.values()]
    pauses_s = -np.subtract.outer(ends_s, [train.firings_s[0] for train in trains])
    limits = np.where(pauses_s < HANDOVER_S, 2 * SAME_TEMPLATE, SAME_TEMPLATE)
    for i, j, delay in _pairs(last, first, limits):
        unit = old.pop(i)
        unit.append(_realigned(new.pop(j), delay / FS + unit[-1].delay_s, fs))
    # Two blocks may have taken different spikes of one long potential for its template.
    last = {k: unit[-1].potential for k, unit in old.items()}
    first = {k: train.potential for k, train in new.items()}
    for i, j, delay in _pairs(last, first, SAME_POTENTIAL):
        old[i].append(_realigned(new.pop(j), delay / fs, fs))
    units += [[train] for train in new.values()]


def _pairs(
    a: dict[int, np.ndarray], b: dict[int, np.ndarray], limits: np.ndarray | float
) -> list[tuple[int, int, float]]:
    """The keys of the waves that match one to one, and the delay of b's that aligns them."""
    if not (a and b):
        return []
    from scipy import optimize  # slow to import, and a short recording does without it

    unlike, delays = mismatch(np.array([*a.values()]), np.array([*b.values()]))
    excess = (unlike - limits).clip(max=0)
    best = zip(*optimize.linear_sum_assignment(excess), strict=True)
    return [([*a][i], [*b][j], delays[i, j]) for i, j in best if excess[i, j] < 0]


def _realigned(train: Train, delay_s: float, fs: float) -> Train:
    """The same signal, told with a later potential and earlier firings."""
    potential = delayed(train.potential, delay_s * fs)
    return replace(train, firings_s=train.firings_s - delay_s, potential=potential, delay_s=delay_s)
