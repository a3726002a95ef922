"""Measuring normal limits in healthy people. docs/patients.md explains the method."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from emgdl.examination.opinion import MIN_CLOUD_POINTS
from emgdl.examination.units import MEASURES, counted, value_of
from emgdl.motor_units.result import MotorUnit
from emgdl.normal_values.unit_limits import (
    MIN_UNITS,
    CloudLimits,
    Limits,
    MeasureLimits,
    UnitLimits,
)
from emgdl.normal_values.values import ENOUGH_PEOPLE

# A few people can be alike by chance, so no range is narrower than its mean plus or minus this.
MIN_LOG_MARGINS = {"duration_ms": 0.2, "amplitude_mv": 0.55, "thickness_ms": 0.3}
MIN_LINEAR_MARGINS = {"size_index": 0.6, "polyphasic_percent": 15.0}
MIN_CLOUD_LOG_MARGIN = 0.3
MIN_TURNS_PER_S = 50  # below this, a point depends on the one or two nearest units
MAX_TURNS_PER_S = 2000
CURVED_FROM_RATIO = 4  # a narrower range of turns per second cannot show a curve
KNOTS = 25


@dataclass(frozen=True, eq=False)
class HealthySite:
    """One recording of a healthy person: its units, and its (epochs, 2) cloud."""

    person: str
    muscle: str | None
    needle: str | None
    units: Sequence[MotorUnit]
    cloud: np.ndarray


def fit_limits(sites: Sequence[HealthySite], source: str) -> Limits:
    """Limits for each muscle and needle in which enough people have enough units or points."""
    groups = defaultdict(list)
    for site in sites:
        groups[site.muscle, site.needle].append(site)
    units = [fit_unit_limits(group, source) for group in groups.values()]
    clouds = [fit_cloud_limits(group, source) for group in groups.values()]
    return Limits(tuple(filter(None, units)), tuple(filter(None, clouds)))


def fit_unit_limits(sites: Sequence[HealthySite], source: str) -> UnitLimits | None:
    """The sites are of one muscle and needle. None if too few people have enough units."""
    by_person: defaultdict[str, list[MotorUnit]] = defaultdict(list)
    for site in sites:
        by_person[site.person] += counted(site.units)
    people = [units for units in by_person.values() if len(units) >= MIN_UNITS]
    if len(people) < ENOUGH_PEOPLE:
        return None
    return UnitLimits(
        muscle=sites[0].muscle,
        needle=sites[0].needle,
        people=len(people),
        source=source,
        units_per_person=int(np.median([len(units) for units in people])),
        measures={name: _measure_limits(name, people) for name in MEASURES},
    )


def fit_cloud_limits(sites: Sequence[HealthySite], source: str) -> CloudLimits | None:
    """A regression of log amplitude on log turns, with equal weight per person, and its band."""
    by_person = defaultdict(list)
    for site in sites:
        by_person[site.person].append(site.cloud[site.cloud[:, 0] >= MIN_TURNS_PER_S])
    people = [np.concatenate(clouds) for clouds in by_person.values()]
    people = [points for points in people if len(points) >= MIN_CLOUD_POINTS]
    if len(people) < ENOUGH_PEOPLE:
        return None
    x, y = np.log(np.concatenate(people)).T
    weights = np.concatenate([np.full(len(points), 1 / len(points)) for points in people])
    first, last = np.quantile(x, [0.01, 0.99])
    if not first < min(last, np.log(MAX_TURNS_PER_S)):
        return None
    degree = 2 if last - first > np.log(CURVED_FROM_RATIO) else 1
    curve = np.polynomial.Polynomial.fit(x, y, degree, w=np.sqrt(weights))
    sd = np.sqrt(np.average((y - curve(x)) ** 2, weights=weights))
    margin = max(_prediction_factor(len(people)) * sd, MIN_CLOUD_LOG_MARGIN)
    knots = np.linspace(first, np.log(MAX_TURNS_PER_S), KNOTS)
    centre = curve(np.minimum(knots, last))
    # Beyond the healthy people's effort, the lower edge stays level and the upper one keeps rising.
    rise = max(float(curve.deriv()(last)), 1.0) * np.maximum(knots - last, 0)
    return CloudLimits(
        muscle=sites[0].muscle,
        needle=sites[0].needle,
        people=len(people),
        source=source,
        turns_per_s=tuple(map(_rounded, np.exp(knots))),
        low_mv=tuple(map(_rounded, np.exp(centre - margin))),
        high_mv=tuple(map(_rounded, np.exp(centre + rise + margin))),
    )


def _measure_limits(name: str, people: list[list[MotorUnit]]) -> MeasureLimits:
    is_linear = name in MIN_LINEAR_MARGINS
    min_margin = (MIN_LINEAR_MARGINS | MIN_LOG_MARGINS)[name]
    scaled, unscaled = (np.asarray, np.asarray) if is_linear else (np.log, np.exp)
    values = [np.array([value_of(unit, name) for unit in units]) for units in people]
    # For each person, (runs, 20): consecutive units, as a short examination would find them.
    runs = [v[: len(v) // MIN_UNITS * MIN_UNITS].reshape(-1, MIN_UNITS) for v in values]
    centre, margin = _mean_and_margin([scaled(v.mean(keepdims=True)) for v in values], min_margin)
    variances = [scaled(run.mean(axis=1)).var(ddof=1) for run in runs if len(run) > 1]
    added_share = 1 - MIN_UNITS / np.median([len(v) for v in values])
    wider = np.sqrt(margin**2 + 1.96**2 * added_share * np.mean(variances or [0]))
    low, high, lowest, highest = unscaled(centre + np.array([-margin, margin, -wider, wider]))
    if name == "polyphasic_percent":
        low, high, lowest, highest = np.clip([low, high, lowest, highest], 0, 100)
    limits = {
        "mean": unscaled(centre),
        "low": low,
        "high": high,
        "widening_low": low - lowest,
        "widening_high": highest - high,
    }
    if not is_linear:
        centre, margin = _mean_and_margin([np.log(np.sort(run)[:, 2]) for run in runs], min_margin)
        limits["outlier_low"] = np.exp(centre - margin)
        centre, margin = _mean_and_margin([np.log(np.sort(run)[:, -3]) for run in runs], min_margin)
        limits["outlier_high"] = np.exp(centre + margin)
    return MeasureLimits(**{key: _rounded(value) for key, value in limits.items()})


def _mean_and_margin(people: list[np.ndarray], min_margin: float) -> tuple[float, float]:
    """The mean over people, and half the 95% prediction interval of a further value."""
    mean = float(np.mean([values.mean() for values in people]))
    variance = np.mean([np.mean((values - mean) ** 2) for values in people])
    sd = np.sqrt(variance * len(people) / (len(people) - 1))
    margin = max(float(_prediction_factor(len(people)) * sd), min_margin)
    return mean, margin


def _prediction_factor(people: int) -> float:
    return float(stats.t.ppf(0.975, people - 1) * np.sqrt(1 + 1 / people))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
