"""How well a train is likely to agree with the unit's true firings."""

from typing import NamedTuple

import numpy as np
from scipy import special

from emgdl.motor_units import trains
from emgdl.motor_units.fit import Fit
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import cut, energy, mismatch


class Evidence(NamedTuple):
    """The inputs from which a train's confidence is computed."""

    early: float  # the square root of the share of intervals that are too short
    late: float  # the same for intervals that are too long
    coverage: float  # the share of the segment in which it fires
    log_count: float
    log_height: float  # of its template over the noise, up to a limit
    log_misfit: float  # what its firings leave unexplained, over the template's energy
    log_distance: float  # to the most similar other template


# A logistic regression, fitted by: python -m benchmarks.unit_confidence --fit
WEIGHTS = Evidence(
    early=-4.29,
    late=-4.55,
    coverage=2.26,
    log_count=0.24,
    log_height=-0.4,
    log_misfit=-0.52,
    log_distance=0.24,
)
INTERCEPT = 1.29


def evidence_of(fit: Fit) -> list[Evidence]:
    """The evidence for each template. Changing a limit here needs new WEIGHTS."""
    shortest, longest = SETTINGS.regular_interval_ratios
    shapes = fit.templates.mean(axis=0)
    distances = mismatch(shapes, shapes)[0] + np.eye(fit.count)
    residuals = cut(fit.residual, fit.times, SETTINGS.template_half_samples)
    misfits = energy(residuals) / energy(fit.waves()).clip(1e-30)
    found = []
    for unit, train in enumerate(fit.trains_s()):
        relative = trains.relative_intervals(train)
        firing_s = np.diff(train)[relative < SETTINGS.pause_interval_ratio].sum()
        measures = [
            np.sqrt(np.mean(relative < shortest)),
            np.sqrt(np.mean(relative > longest)),
            firing_s * SETTINGS.sorting_fs / len(fit.x),
            np.log(min(len(train), 60)),
            np.log(np.clip(np.sqrt(energy(shapes[unit])) / fit.noise_sd, 1, 40)),
            np.log(np.median(misfits[fit.units == unit]) + 0.01),
            np.log(distances[unit].min().clip(0.01, 0.3)),
        ]
        found.append(Evidence(*map(float, measures)))
    return found


def confidence(evidence: Evidence) -> float:
    return float(special.expit(np.dot(WEIGHTS, evidence) + INTERCEPT))
