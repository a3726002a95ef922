"""Which motor units are counted, and the measures by which a muscle is judged."""

from collections.abc import Iterable
from typing import NamedTuple

from emgdl.motor_units.result import MotorUnit

MIN_AMPLITUDE_MV = 0.1
MIN_DURATION_MS = 2.0
POLYPHASIC = 5  # phases


class Measure(NamedTuple):
    """`decides` says whether a value beyond the limits makes a finding, or is only shown."""

    title: str
    unit: str
    decimals: int
    decides: bool


MEASURES = {
    "duration_ms": Measure("duration", "ms", 1, decides=True),
    "amplitude_mv": Measure("amplitude", "mV", 2, decides=True),
    "thickness_ms": Measure("thickness", "ms", 2, decides=False),
    "size_index": Measure("size index", "", 2, decides=False),
    "polyphasic_percent": Measure("polyphasic units", "%", 0, decides=False),
}


def counts_toward_means(unit: MotorUnit) -> bool:
    """A potential that is both smaller and shorter is a single fibre or noise.

    One that is only small or only short is kept, since myopathic units can be either.
    """
    is_unit = unit.amplitude_mv >= MIN_AMPLITUDE_MV or unit.duration_ms >= MIN_DURATION_MS
    return is_unit and not unit.left_out


def counted(units: Iterable[MotorUnit]) -> list[MotorUnit]:
    return [unit for unit in units if counts_toward_means(unit)]


def value_of(unit: MotorUnit, measure: str) -> float:
    if measure == "polyphasic_percent":
        return 100.0 * (unit.phases >= POLYPHASIC)
    return float(getattr(unit, measure))
