"""Following units from one block of a long recording to the next."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from emgdl.motor_units.block import Train
from emgdl.motor_units.fit import FS
from emgdl.motor_units.waves import delayed, mismatch

SAME_UNIT = 0.15  # the largest mismatch between a unit's last template and its next
REMEMBERED = 60  # units, the most recently seen


def link(units: list[list[Train]], trains: list[Train], fs: float) -> None:
    """Add each of a block's trains to the unit that it continues, or as a new unit."""
    recent = sorted(units, key=lambda unit: -unit[-1].firings_s[-1])[:REMEMBERED]
    new = dict(enumerate(trains))
    if recent and trains:
        last = np.array([unit[-1].last_shape for unit in recent])
        unlike, delays = mismatch(last, np.array([train.first_shape for train in trains]))
        for old, next_ in zip(
            *optimize.linear_sum_assignment(unlike.clip(max=SAME_UNIT)), strict=True
        ):
            if unlike[old, next_] < SAME_UNIT:
                recent[old].append(_realigned(new.pop(next_), delays[old, next_] / FS, fs))
    units += [[train] for train in new.values()]


def _realigned(train: Train, delay_s: float, fs: float) -> Train:
    """The same signal, told with later shapes and earlier firings."""
    return replace(
        train,
        firings_s=train.firings_s - delay_s,
        potential=delayed(train.potential, delay_s * fs),
        last_shape=delayed(train.last_shape, delay_s * FS),
    )
