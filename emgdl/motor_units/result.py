"""The result of a decomposition."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from emgdl.motor_units.measures import PotentialMeasures
from emgdl.quality.stretches import Stretch

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    "amplitude_mv",
    "duration_ms",
    "onset_ms",
    "end_ms",
    "area_mv_ms",
    "thickness_ms",
    "size_index",
    "phases",
    "turns",
    "rate_hz",
    "interval_cv",
    "jiggle",
    "confidence",
)
PATTERN_MEASURES = ("explained", "dense", "turns_per_s", "amplitude_per_turn_mv")


@dataclass(frozen=True, kw_only=True, eq=False)
class MotorUnit(PotentialMeasures):
    """One motor unit.

    Attributes:
        firings_s: (firings,) the times of its spike, from the start of the recording.
        potential: (samples,) its mean potential in mV, with the other units subtracted. It covers
            50 ms at the recording's rate, and the firing is at its middle sample.
        amplitude_mv: From peak to peak.
        duration_ms: From `onset_ms` to `end_ms`, which count from the firing.
        area_mv_ms: Of the rectified potential, over its duration.
        thickness_ms: The area over the amplitude.
        size_index: Twice the log10 of the amplitude in mV, plus the thickness.
        phases: One more than its crossings of the baseline.
        turns: Its reversals of at least 25 µV.
        noise_mv: The noise limit of its mean potential. No smaller phase or turn is counted.
        unstable_duration: Whether a slightly different threshold gives a very different duration.
        rate_hz: Its firing rate, without pauses.
        interval_cv: The SD of its intervals over their mean.
        jiggle: How much its spike varies between firings, as a share of the spike's size.
        confidence: The expected agreement of these firings with the true ones, from 0 to 1.
        left_out: Whether a reviewer has excluded it.
        automatic: If a reviewer has moved its marks, the unit as it was measured before.
    """

    firings_s: np.ndarray = field(repr=False)
    potential: np.ndarray = field(repr=False)
    rate_hz: float
    interval_cv: float
    jiggle: float
    confidence: float
    left_out: bool = field(default=False, repr=False)
    automatic: "MotorUnit | None" = field(default=None, repr=False)

    def measures(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in MEASURES}


@dataclass(frozen=True, kw_only=True, eq=False)
class Decomposition:
    """A recording's motor units. Get one from `emgdl.decompose`.

    Attributes:
        units: The tallest first. Tables and files number them from 1.
        residual: (time,) the recording without them, in mV.
        fs: The sampling rate of the residual and the potentials, in Hz.
        explained: The units' share of the used stretches' power, apart from baseline and hum.
        dense: Whether any of it could not be resolved, so that only confident units are kept. The
            warnings say whether it was too dense, or its potentials too small or variable.
        turns_per_s: The used stretches' reversals of at least 100 µV.
        amplitude_per_turn_mv: The mean change from one of those turns to the next.
        stretches: The parts of the recording, and whether each was used.
        warnings: Limitations of this result.
        faults: Why its signal cannot support a finding, such as clipping or a narrow bandwidth.
    """

    units: list[MotorUnit]
    residual: np.ndarray = field(repr=False)
    fs: float
    explained: float
    dense: bool
    turns_per_s: float
    amplitude_per_turn_mv: float
    stretches: list[Stretch] = field(repr=False)
    warnings: list[str]
    faults: list[str] = field(default_factory=list)

    def table(self) -> "pd.DataFrame":
        """A row per unit: its number, its count of firings, and its measures."""
        import pandas as pd

        rows = [
            {"unit": number, "firings": len(unit.firings_s), **unit.measures()}
            for number, unit in enumerate(self.units, 1)
        ]
        return pd.DataFrame(rows, columns=["unit", "firings", *MEASURES])
