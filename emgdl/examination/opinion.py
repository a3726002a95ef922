"""A muscle's finding by its motor units and its cloud, independent of the network.

The first of these that shows an abnormality gives the finding: the means, the outliers, the cloud.
Low values are myopathic and high ones neurogenic. If it shows both, there is no finding.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from emgdl.examination.units import MEASURES, counted, value_of
from emgdl.motor_units.result import MotorUnit
from emgdl.normal_values.unit_limits import MIN_UNITS, CloudLimits, MeasureLimits, UnitLimits
from emgdl.notices import notices

Finding = Literal["normal", "myopathic", "neurogenic"]
Sign = tuple[Finding, str]

MAX_OUTLIER_SHARE = 0.1  # 2 of 20 units
MIN_CLOUD_POINTS = 10
MAX_CLOUD_SHARE = 0.5  # of the points, on one side of the band


@dataclass(frozen=True)
class MeasureResult:
    """One measure over a muscle's counted units.

    Attributes:
        name: Its key in `emgdl.examination.units.MEASURES`.
        mean: Over the units.
        limits: Its normal limits, or None.
        verdict: "low", "normal" or "high". It is None without limits, or with too few units.
        outliers_low: The number of units below the lower outlier limit.
        outliers_high: The number above the upper one.
    """

    name: str
    mean: float
    limits: MeasureLimits | None
    verdict: Literal["low", "normal", "high"] | None
    outliers_low: int
    outliers_high: int


@dataclass(frozen=True)
class CloudResult:
    """The number of `points` in the band's range, and the shares of them `above` and `below` it."""

    points: int
    above: float
    below: float


@dataclass(frozen=True, eq=False)
class Opinion:
    """What a muscle's units and cloud show.

    Attributes:
        finding: "normal", "myopathic", "neurogenic", or None.
        reason: Why, in a sentence.
        units: The units that were counted.
        measures: By name. It is empty if no unit was counted.
        cloud: Where the cloud's points lie.
        dense: Whether most sites were too dense to resolve. The cloud then needs no units.
        unit_limits: The limits that the units were judged against, with their origin.
        cloud_limits: Likewise for the cloud.
        warnings: Where the limits do not fit the muscle or the needle.
        base_limits: The units' limits before they were widened for a small number of units.
    """

    finding: Finding | None
    reason: str
    units: list[MotorUnit] = field(repr=False)
    measures: dict[str, MeasureResult] = field(repr=False)
    cloud: CloudResult
    dense: bool
    unit_limits: UnitLimits = field(repr=False)
    cloud_limits: CloudLimits = field(repr=False)
    warnings: list[str]
    base_limits: UnitLimits = field(repr=False)


def judge(
    units: Sequence[MotorUnit],
    points: np.ndarray,
    unit_limits: UnitLimits,
    cloud_limits: CloudLimits,
    *,
    dense: bool,
    warnings: Sequence[str] = (),
) -> Opinion:
    units = counted(units)
    base_limits = unit_limits
    unit_limits = unit_limits.for_count(len(units))
    measures = {
        name: _measure_result(name, units, unit_limits.measures.get(name))
        for name in (MEASURES if units else ())
    }
    cloud = place_in_cloud(points, cloud_limits)
    finding, reason = _finding(len(units), measures, cloud, dense=dense)
    return Opinion(
        finding,
        reason,
        units,
        measures,
        cloud,
        dense,
        unit_limits,
        cloud_limits,
        notices("units", warnings),
        base_limits,
    )


def place_in_cloud(points: np.ndarray, limits: CloudLimits) -> CloudResult:
    low, high = limits.band(points[:, 0])
    count = int(np.isfinite(low).sum())
    above = np.count_nonzero(points[:, 1] > high) / max(count, 1)
    below = np.count_nonzero(points[:, 1] < low) / max(count, 1)
    return CloudResult(count, float(above), float(below))


def cloud_signs(cloud: CloudResult) -> list[Sign]:
    if cloud.points < MIN_CLOUD_POINTS:
        return []
    text = "{:.0%} of the turns/amplitude points lie {} the normal cloud"
    if cloud.above > MAX_CLOUD_SHARE:
        return [("neurogenic", text.format(cloud.above, "above"))]
    if cloud.below > MAX_CLOUD_SHARE:
        return [("myopathic", text.format(cloud.below, "below"))]
    return []


def _measure_result(
    name: str, units: list[MotorUnit], limits: MeasureLimits | None
) -> MeasureResult:
    values = np.array([value_of(unit, name) for unit in units])
    mean = float(values.mean())
    if limits is None:
        return MeasureResult(name, mean, None, None, 0, 0)
    below = 0 if limits.outlier_low is None else int((values < limits.outlier_low).sum())
    above = 0 if limits.outlier_high is None else int((values > limits.outlier_high).sum())
    if len(units) < MIN_UNITS:
        return MeasureResult(name, mean, limits, None, below, above)
    if mean < limits.low:
        return MeasureResult(name, mean, limits, "low", below, above)
    verdict: Literal["high", "normal"] = "high" if mean > limits.high else "normal"
    return MeasureResult(name, mean, limits, verdict, below, above)


def _finding(
    count: int, measures: dict[str, MeasureResult], cloud: CloudResult, *, dense: bool
) -> tuple[Finding | None, str]:
    deciding = [m for m in measures.values() if m.verdict and MEASURES[m.name].decides]
    signs = _mean_signs(deciding) or _outlier_signs(deciding, count)
    if not signs and (deciding or dense):
        signs = cloud_signs(cloud)
    if signs:
        findings = {finding for finding, _ in signs}
        text = "; ".join(text for _, text in signs)
        text = f"{text[0].upper()}{text[1:]}."
        if len(findings) > 1:
            return None, f"{text} These signs point both ways."
        return findings.pop(), text
    if deciding:
        return "normal", f"The duration and amplitude of {count} units are within normal limits."
    return None, f"Too few units for a finding: {count} of the {MIN_UNITS} needed."


def _mean_signs(measures: list[MeasureResult]) -> list[Sign]:
    signs: list[Sign] = []
    for result in measures:
        if result.limits is None or result.verdict == "normal":
            continue
        title, unit, decimals, _ = MEASURES[result.name]
        low = result.verdict == "low"
        text = (
            f"the mean {title} is {'reduced' if low else 'increased'} "
            f"({result.mean:.{decimals}f} {unit}, normal {result.limits.low:.{decimals}f} to "
            f"{result.limits.high:.{decimals}f})"
        )
        signs.append(("myopathic" if low else "neurogenic", text))
    return signs


def _outlier_signs(measures: list[MeasureResult], count: int) -> list[Sign]:
    signs: list[Sign] = []
    for result in measures:
        text = f"{{}} of {count} units lie {{}} the limit of {MEASURES[result.name].title}"
        if result.outliers_low / count > MAX_OUTLIER_SHARE:
            signs.append(("myopathic", text.format(result.outliers_low, "below")))
        if result.outliers_high / count > MAX_OUTLIER_SHARE:
            signs.append(("neurogenic", text.format(result.outliers_high, "above")))
    return signs
