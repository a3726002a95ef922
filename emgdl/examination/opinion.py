"""A muscle's finding by its motor units and its cloud, independent of the network.

The first of these that shows an abnormality gives the finding: the means, the outliers, the cloud.
Low values are myopathic and high ones neurogenic. If it shows both, there is no finding.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
# Few healthy people reach the band's lowest turns, so the typical point must lie above them.
MIN_TURNS_OVER_LOWEST = 1.5
TOO_FEW = "Too few units for a finding: {count} of the " + f"{MIN_UNITS} needed."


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

    @property
    def side(self) -> Literal["low", "high"] | None:
        """Where the mean lies outside its limits, however few the units are."""
        if self.limits is None or self.limits.low <= self.mean <= self.limits.high:
            return None
        return "low" if self.mean < self.limits.low else "high"

    @property
    def decimals(self) -> int:
        """Enough of them that a mean outside its limits is not printed like the limit."""
        usual = MEASURES[self.name].decimals
        if self.limits is None or self.side is None:
            return usual
        limit = getattr(self.limits, self.side)
        differ = (d for d in range(usual, usual + 6) if f"{self.mean:.{d}f}" != f"{limit:.{d}f}")
        return next(differ, usual + 6)


@dataclass(frozen=True)
class CloudResult:
    """The number of `points` in the band's range, and the shares of them `above` and `below` it.

    If the limits do not cover the effort or the needle, `uncovered` says which, and the cloud
    decides nothing.
    """

    points: int
    above: float
    below: float
    uncovered: str | None = None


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
        shortfall: The reason if too few units are counted, with a place for their `count`.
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
    shortfall: str = field(default=TOO_FEW, repr=False)


def judge(
    units: Sequence[MotorUnit],
    points: np.ndarray,
    unit_limits: UnitLimits,
    cloud_limits: CloudLimits,
    *,
    dense: bool,
    warnings: Sequence[str] = (),
    other_needle: bool = False,
    unusable: str = "",
) -> Opinion:
    """`other_needle` is for the cloud's limits. `unusable` says why sites were left out."""
    units = counted(units)
    base_limits = unit_limits
    unit_limits = unit_limits.for_count(len(units))
    measures = {
        name: _measure_result(name, units, unit_limits.measures.get(name))
        for name in (MEASURES if units else ())
    }
    cloud = place_in_cloud(points, cloud_limits)
    if other_needle:
        cloud = replace(cloud, uncovered="needle")
    shortfall = _shortfall(
        cloud, dense=dense, unusable=unusable, has_signal=bool(units) or len(points) > 0
    )
    finding, reason = _finding(len(units), measures, cloud, shortfall, dense=dense)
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
        shortfall,
    )


def _shortfall(cloud: CloudResult, *, dense: bool, unusable: str, has_signal: bool) -> str:
    if unusable and not has_signal:
        return unusable
    text = TOO_FEW
    if dense:
        text = "The pattern is too dense or indistinct to resolve: it gave {count} of the "
        text += f"{MIN_UNITS} units needed."
        if cloud.uncovered:
            text += f" The cloud's limits do not cover this {cloud.uncovered}."
    return f"{text} {unusable}".strip()


def place_in_cloud(points: np.ndarray, limits: CloudLimits) -> CloudResult:
    low, high = limits.band(points[:, 0])
    count = int(np.isfinite(low).sum())
    above = np.count_nonzero(points[:, 1] > high) / max(count, 1)
    below = np.count_nonzero(points[:, 1] < low) / max(count, 1)
    lowest = MIN_TURNS_OVER_LOWEST * limits.turns_per_s[0]
    is_covered = not len(points) or lowest <= np.median(points[:, 0]) <= limits.turns_per_s[-1]
    return CloudResult(count, float(above), float(below), None if is_covered else "effort")


def cloud_signs(cloud: CloudResult) -> list[Sign]:
    if cloud.points < MIN_CLOUD_POINTS or cloud.uncovered:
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
    result = MeasureResult(name, mean, limits, None, below, above)
    return result if len(units) < MIN_UNITS else replace(result, verdict=result.side or "normal")


def _finding(
    count: int,
    measures: dict[str, MeasureResult],
    cloud: CloudResult,
    shortfall: str,
    *,
    dense: bool,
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
    return None, shortfall.replace("{count}", str(count))


def _mean_signs(measures: list[MeasureResult]) -> list[Sign]:
    signs: list[Sign] = []
    for result in measures:
        if result.limits is None or result.verdict == "normal":
            continue
        title, unit, *_ = MEASURES[result.name]
        decimals = result.decimals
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
