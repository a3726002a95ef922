"""Choosing the normal limits for a muscle, and judging its sites against them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import yaml
from pydantic import TypeAdapter

from emgdl.examination.cloud import cloud_of
from emgdl.examination.grouping import Group, by_muscle
from emgdl.examination.layout import Place
from emgdl.examination.opinion import Opinion, judge
from emgdl.motor_units.result import Decomposition
from emgdl.normal_values.unit_limits import Limits, Origin
from emgdl.normal_values.values import Normals, doubts_about
from emgdl.notices import Notice
from emgdl.quality.choosing import why_declined
from emgdl.recording import Recording
from emgdl.recording.details import Details

BUILT_IN = Path(__file__).with_name("limits.yaml")
ADULT_YEARS = range(18, 71)
T = TypeVar("T", bound=Origin)


class JudgedMuscle(NamedTuple):
    """A muscle by its units alone. It has a cloud for each of the group's members."""

    group: Group
    clouds: list[np.ndarray]
    opinion: Opinion


@cache
def built_in_limits() -> Limits:
    return TypeAdapter(Limits).validate_python(yaml.safe_load(BUILT_IN.read_text("utf-8")))


def opinion_on(
    decompositions: Sequence[Decomposition],
    clouds: Sequence[np.ndarray],
    details: Details,
    normals: Normals | None = None,
    unusable: Sequence[str] = (),
) -> Opinion:
    """Judge one muscle's sites against the limits that fit it best.

    A site with a fault is left out. `unusable` has the reasons of further such sites.
    """
    reasons = [*unusable, *filter(None, map(_why_unusable, decompositions))]
    kept = [k for k, result in enumerate(decompositions) if not _why_unusable(result)]
    if len(clouds) == len(decompositions):
        clouds = [clouds[k] for k in kept]
    decompositions = [decompositions[k] for k in kept]
    own = normals.limits if normals else Limits()
    unit_limits = _best_fitting_limits([*own.units, *built_in_limits().units], details)
    cloud_limits = _best_fitting_limits([*own.clouds, *built_in_limits().clouds], details)
    chosen = {"units": unit_limits, "cloud": cloud_limits}
    warnings = [w for part, used in chosen.items() for w in _mismatch_warnings(part, used, details)]
    built_in = [part for part, limits in chosen.items() if limits not in (*own.units, *own.clouds)]
    if normals and built_in:
        warnings.append(
            f"Your normal values have no limits for the {' and the '.join(built_in)} of this "
            "muscle and needle, so the built-in ones were used."
        )
    if built_in and details.age is not None and details.age not in ADULT_YEARS:
        warnings.append("The built-in limits do not allow for age. Units grow larger with it.")
    warnings += doubts_about(normals) if normals and normals.ill_controls else []
    # A laboratory's own limits are from its own needles, even if it did not state them.
    is_unknown = "cloud" in built_in and details.needle and cloud_limits.needle is None
    start = f"{len(reasons)} of its sites could not be used." if kept else "No site could be used."
    return judge(
        [unit for decomposition in decompositions for unit in decomposition.units],
        np.concatenate([np.empty((0, 2)), *clouds]),
        unit_limits,
        cloud_limits,
        dense=is_dense(decompositions),
        warnings=warnings,
        other_needle=bool(is_unknown) or _differ(cloud_limits.needle, details.needle),
        unusable=" ".join([start, *dict.fromkeys(reasons)]) if reasons else "",
    )


def judged_muscles(
    sites: Sequence[tuple[Recording, Decomposition]],
    places: Sequence[Place],
    unread: Sequence[Place] = (),
    normals: Normals | None = None,
) -> list[JudgedMuscle]:
    muscles = []
    for group in by_muscle([recording for recording, _ in sites], places, unread):
        own = [sites[k] for k in group.members]
        clouds = [cloud_of(recording, result.stretches) for recording, result in own]
        results = [result for _, result in own]
        opinion = opinion_on(results, clouds, group.details, normals, why_unread(group))
        opinion = replace(opinion, warnings=[*group.warnings, *opinion.warnings])
        muscles.append(JudgedMuscle(group, clouds, opinion))
    return muscles


def why_unread(group: Group) -> list[str]:
    return [f"{place.file or 'A file'} could not be read." for place in group.unread]


def _why_unusable(result: Decomposition) -> str | None:
    if result.faults or any(stretch.used for stretch in result.stretches) or not result.stretches:
        return next(iter(result.faults), None)
    reason = why_declined(result.stretches)
    return getattr(reason, "text", reason)


def is_dense(decompositions: Sequence[Decomposition]) -> bool:
    return 2 * sum(decomposition.dense for decomposition in decompositions) > len(decompositions)


def _best_fitting_limits(candidates: Sequence[T], details: Details) -> T:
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


def _mismatch_warnings(part: str, limits: Origin, details: Details) -> list[str]:
    start = f"The limits for the {part} are from"
    warnings: list[str] = []
    if limits.muscle is None:
        warnings.append(f"{start} a muscle that was not stated, so they may not apply.")
    elif details.muscle is None:
        warnings.append(f"{start} the {limits.muscle}, and this muscle is not stated.")
    elif limits.muscle != details.muscle:
        text = f"{start} the {limits.muscle}, and may not apply"
        warnings.append(Notice("units", f"{text} to the {details.muscle}.", general=f"{text}."))
    if _differ(limits.needle, details.needle):
        warnings.append(f"{start} a {limits.needle} needle, not a {details.needle} one.")
    elif details.needle and limits.needle is None:
        warnings.append(f"{start} a needle that was not stated.")
    return warnings
