"""Choosing the normal limits for a muscle, and judging its sites against them."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np
import yaml
from pydantic import TypeAdapter

from emgdl.examination.opinion import Opinion, judge
from emgdl.motor_units.result import Decomposition
from emgdl.normal_values.unit_limits import Limits, Origin
from emgdl.normal_values.values import Normals
from emgdl.recording.details import Details

BUILT_IN = Path(__file__).with_name("limits.yaml")
ADULT_YEARS = range(18, 71)
T = TypeVar("T", bound=Origin)


@cache
def built_in_limits() -> Limits:
    return TypeAdapter(Limits).validate_python(yaml.safe_load(BUILT_IN.read_text("utf-8")))


def opinion_on(
    decompositions: Sequence[Decomposition],
    clouds: Sequence[np.ndarray],
    details: Details,
    normals: Normals | None = None,
) -> Opinion:
    """Judge one muscle's sites against the limits that fit it best."""
    own = normals.limits if normals else Limits()
    unit_limits = _closest([*own.units, *built_in_limits().units], details)
    cloud_limits = _closest([*own.clouds, *built_in_limits().clouds], details)
    chosen = {"units": unit_limits, "cloud": cloud_limits}
    warnings = [
        warning for part, limits in chosen.items() for warning in _misfits(part, limits, details)
    ]
    built_in = [part for part, limits in chosen.items() if limits not in (*own.units, *own.clouds)]
    if normals and built_in:
        warnings.append(
            f"Your normal values have no limits for the {' and the '.join(built_in)} of this "
            "muscle and needle, so the built-in ones were used."
        )
    if built_in and details.age is not None and details.age not in ADULT_YEARS:
        warnings.append("The built-in limits do not allow for age. Units grow larger with it.")
    return judge(
        [unit for decomposition in decompositions for unit in decomposition.units],
        np.concatenate([np.empty((0, 2)), *clouds]),
        unit_limits,
        cloud_limits,
        dense=is_dense(decompositions),
        warnings=warnings,
    )


def is_dense(decompositions: Sequence[Decomposition]) -> bool:
    return 2 * sum(decomposition.dense for decomposition in decompositions) > len(decompositions)


def _closest(candidates: Sequence[T], details: Details) -> T:
    """The first that fits best. Another needle or muscle is worse than one that is not stated."""

    def differences(limits: Origin) -> tuple[bool, bool]:
        return _differ(limits.muscle, details.muscle), _differ(limits.needle, details.needle)

    first = min(candidates, key=differences)
    alike = [
        c for c in candidates if (c.source, differences(c)) == (first.source, differences(first))
    ]
    return min(alike, key=lambda c: (c.muscle != details.muscle, c.needle != details.needle))


def _differ(first: str | None, second: str | None) -> bool:
    return None not in (first, second) and first != second


def _misfits(part: str, limits: Origin, details: Details) -> list[str]:
    start = f"The limits for the {part} are from"
    warnings = []
    if limits.muscle is None:
        warnings.append(f"{start} a muscle that was not stated, so they may not apply.")
    elif details.muscle is None:
        warnings.append(f"{start} the {limits.muscle}, and this muscle is not stated.")
    elif limits.muscle != details.muscle:
        warnings.append(f"{start} the {limits.muscle}, and may not apply to the {details.muscle}.")
    if _differ(limits.needle, details.needle):
        warnings.append(f"{start} a {limits.needle} needle, not a {details.needle} one.")
    elif details.needle and limits.needle is None:
        warnings.append(f"{start} a needle that was not stated.")
    return warnings
