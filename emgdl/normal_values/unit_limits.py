"""Normal limits of motor units and of the turns/amplitude cloud, as plain numbers."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveInt

MIN_UNITS = 20  # on which a muscle is judged

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The people in whom limits were measured. A muscle or needle of None was not stated."""

    muscle: str | None
    needle: str | None
    people: PositiveInt
    source: str

    def describe(self) -> str:
        needle = f"{self.needle} needle" if self.needle else "needle not stated"
        muscle = self.muscle or "muscle not stated"
        return f"{self.people} healthy people ({muscle}, {needle}; {self.source})"


@dataclass(frozen=True, kw_only=True)
class MeasureLimits:
    """A muscle's mean is normal from `low` to `high`, and one unit within the outlier limits.

    The mean of only 20 units is less exact, so its limits are `widening_low` and `widening_high`
    further out.
    """

    mean: Finite
    low: Finite
    high: Finite
    widening_low: Finite = 0.0
    widening_high: Finite = 0.0
    outlier_low: Finite | None = None
    outlier_high: Finite | None = None

    def __post_init__(self) -> None:
        if self.low > self.high:
            raise ValueError("low is above high")


@dataclass(frozen=True, kw_only=True)
class UnitLimits(Origin):
    """The limits of each measure, for a muscle with at least `units_per_person` units."""

    units_per_person: PositiveInt
    measures: dict[str, MeasureLimits]

    def for_count(self, units: int) -> Self:
        """The limits for the mean of so many units."""
        units = max(units, MIN_UNITS)
        if units >= self.units_per_person:
            return self
        full = 1 / self.units_per_person
        share = (1 / units - full) / (1 / MIN_UNITS - full)
        measures = {
            name: replace(
                limits,
                low=limits.low - share * limits.widening_low,
                high=limits.high + share * limits.widening_high,
                widening_low=(1 - share) * limits.widening_low,
                widening_high=(1 - share) * limits.widening_high,
            )
            for name, limits in self.measures.items()
        }
        return replace(self, units_per_person=units, measures=measures)


@dataclass(frozen=True, kw_only=True)
class CloudLimits(Origin):
    """The band of normal amplitudes per turn, at rising numbers of turns per second."""

    turns_per_s: tuple[Positive, ...]
    low_mv: tuple[Positive, ...]
    high_mv: tuple[Positive, ...]

    def __post_init__(self) -> None:
        if not len(self.turns_per_s) == len(self.low_mv) == len(self.high_mv) > 1:
            raise ValueError("the band's lists differ in length")
        if any(first >= second for first, second in pairwise(self.turns_per_s)):
            raise ValueError("turns_per_s does not rise")

    def band(self, turns_per_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest normal mV per turn. They are NaN outside the band's range."""
        x = np.log(turns_per_s)
        knots = np.log(self.turns_per_s)
        low = np.interp(x, knots, np.log(self.low_mv), left=np.nan, right=np.nan)
        high = np.interp(x, knots, np.log(self.high_mv), left=np.nan, right=np.nan)
        return np.exp(low), np.exp(high)


@dataclass(frozen=True)
class Limits:
    """A set of limits, with an entry for each muscle and needle that had enough people."""

    units: tuple[UnitLimits, ...] = ()
    clouds: tuple[CloudLimits, ...] = ()
