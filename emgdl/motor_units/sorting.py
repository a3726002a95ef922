"""Sorting the spikes of one segment of signal into trains."""

import numpy as np

from emgdl.motor_units import trains
from emgdl.motor_units.clustering import recurring_shapes
from emgdl.motor_units.fit import Fit
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import energy, mismatch


def sort_spikes(x: np.ndarray) -> Fit:
    """Fit templates and firings to a high-passed signal at `SETTINGS.sorting_fs`."""
    fit = Fit(x)
    for round_number in range(SETTINGS.clustering_rounds):
        max_shapes = SETTINGS.max_templates - fit.count
        shapes = recurring_shapes(fit.residual, fit.noise_sd, max_shapes)
        if not len(shapes):
            break
        fit.add_templates(shapes)
        depth = SETTINGS.initial_firings_per_window if round_number else 1
        fit.assign(width=SETTINGS.initial_beam_width, depth=depth, final=False)
        _merge_prune_and_update(fit)
    for _ in range(SETTINGS.final_passes):
        fit.assign(
            width=SETTINGS.final_beam_width, depth=SETTINGS.final_firings_per_window, final=True
        )
        _merge_prune_and_update(fit)
    return fit


def distinct_units(fit: Fit) -> list[int]:
    """The templates that are not a satellite, or another late or early part, of a larger one."""
    firings = fit.trains_s()
    sizes = np.sqrt(energy(fit.templates).mean(axis=0))
    units: list[int] = []
    for unit in np.argsort(-sizes * [len(train) for train in firings]).tolist():
        if not any(trains.is_time_locked(firings[unit], firings[other]) for other in units):
            units.append(unit)
    return units


def _merge_prune_and_update(fit: Fit) -> None:
    _merge(fit)
    fit.keep_units(np.bincount(fit.units, minlength=fit.count) >= SETTINGS.min_firings)
    fit.update_templates()


def _merge(fit: Fit) -> None:
    """Merge similar templates whose combined firings could be those of one unit."""
    shapes = fit.templates.mean(axis=0)
    mismatches, delays = mismatch(shapes, shapes)
    pairs = np.argwhere(np.triu(mismatches < SETTINGS.merge_mismatch, 1))
    for pair in pairs[np.argsort(mismatches[tuple(pairs.T)])]:
        firings = {unit: fit.times[fit.units == unit] / SETTINGS.sorting_fs for unit in pair}
        small, large = sorted(pair, key=lambda unit: len(firings[unit]))
        if not len(firings[small]):
            continue
        observed, expected = trains.coincidences(firings[small], firings[large])
        # In a drift, one template replaces the other. After a pause, a closer match is needed.
        rarely_coincide = observed <= SETTINGS.merge_coincidence_share * expected + 0.5
        close_match = mismatches[large, small] < SETTINGS.merge_mismatch_after_pause
        if rarely_coincide and (expected > 0 or close_match):
            fit.merge(small, large, delays[large, small])
