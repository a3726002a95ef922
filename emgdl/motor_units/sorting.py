"""Sorting the spikes of one block of signal into trains."""

import numpy as np

from emgdl.motor_units import trains
from emgdl.motor_units.clustering import recurring_shapes
from emgdl.motor_units.fit import FS, HALF, Fit
from emgdl.motor_units.waves import energy, mismatch

ROUNDS, FINAL_PASSES = 3, 2
MOST_TEMPLATES, MIN_FIRINGS = 30, 6
ALIKE, TWINS = 0.5, 0.1  # mismatches of two templates
LOCKED = 0.35  # the share of a satellite's firings that follow its unit's at one lag


def sort_spikes(x: np.ndarray) -> Fit:
    """Fit templates and firings to a high-passed signal at FS."""
    fit = Fit(x)
    for turn in range(ROUNDS):  # each finds units in what the last one left
        shapes = recurring_shapes(fit.residual, fit.noise_sd, HALF, MOST_TEMPLATES - fit.count)
        if not len(shapes):
            break
        fit.add_templates(shapes)
        fit.assign(width=2, depth=2 if turn else 1, final=False)
        _tidy(fit)
    for _ in range(FINAL_PASSES):
        fit.assign(width=5, depth=5, final=True)
        _tidy(fit)
    return fit


def distinct_units(fit: Fit) -> list[int]:
    """The templates that are not a satellite, or another late or early part, of a larger one."""
    firings, sizes = fit.trains_s(), np.sqrt(energy(fit.templates).mean(axis=0))
    units: list[int] = []
    for unit in np.argsort(-sizes * [len(train) for train in firings]).tolist():
        if all(trains.locked_share(firings[unit], firings[other]) < LOCKED for other in units):
            units.append(unit)
    return units


def _tidy(fit: Fit) -> None:
    _merge(fit)
    fit.keep_units(np.bincount(fit.units, minlength=fit.count) >= MIN_FIRINGS)
    fit.update_templates()


def _merge(fit: Fit) -> None:
    """Unite templates of like shape whose firings together are those of one unit."""
    shapes = fit.templates.mean(axis=0)
    unlike, delays = mismatch(shapes, shapes)
    pairs = np.argwhere(np.triu(unlike < ALIKE, 1))
    for pair in pairs[np.argsort(unlike[tuple(pairs.T)])]:
        firings = {unit: fit.times[fit.units == unit] / FS for unit in pair}
        small, large = sorted(pair, key=lambda unit: len(firings[unit]))
        if not len(firings[small]):
            continue
        seen, expected = trains.coincidences(firings[small], firings[large])
        # One may take over from the other in a drift. With a pause between, they must match.
        if seen <= 0.3 * expected + 0.5 and (expected > 0 or unlike[large, small] < TWINS):
            fit.merge(small, large, delays[large, small])
