"""The tables of the people in each part of a run."""

from collections import Counter
from typing import Any, NamedTuple

NOT_STATED = "not stated"


class ParticipantTable(NamedTuple):
    part: str
    rows: list[list[str]]
    exclusions: str


def participant_tables(participants: dict[str, Any]) -> list[ParticipantTable]:
    """A table for each part, with a column for each class."""
    order = ["development", "cross-validation", "controls", "test"]
    return [
        ParticipantTable(part, _rows(own["classes"]), _exclusions(own["excluded"]))
        for part, own in sorted(participants.items(), key=lambda item: order.index(item[0]))
    ]


def _rows(classes: dict[str, Any]) -> list[list[str]]:
    groups = list(classes.values())
    rows = [["", *classes]]
    rows += [
        [name.capitalize(), *(str(own[name]) for own in groups)] for name in ("people", "records")
    ]
    if "age" not in groups[0]:  # an earlier release did not keep the details of this part
        return rows
    rows.append(["Age (years)", *(_age(own["age"], own["people"]) for own in groups)])
    for key, total, unit in (("sex", "people", "People"), ("muscles", "records", "Records")):
        counts = [Counter(own[key]) for own in groups]
        for own, count in zip(groups, counts, strict=True):
            count[f"{key.removesuffix('s')} {NOT_STATED}"] = own[total] - count.total()
        names = sorted(sum(counts, Counter()), key=lambda name: (name.endswith(NOT_STATED), name))
        rows += [[f"{unit}, {name}", *(str(count[name]) for count in counts)] for name in names]
    return rows


def _age(age: dict[str, float], people: int) -> str:
    if not age["n"]:
        return NOT_STATED
    spread = f" ± {age['sd']:.0f} ({age['min']:.0f}–{age['max']:.0f})" if "sd" in age else ""
    return f"{age['mean']:.0f}{spread}" + (f", in {age['n']:.0f}" if age["n"] < people else "")


def _exclusions(excluded: dict[str, int]) -> str:
    reasons = (f"{reason}, {count}" for reason, count in excluded.items())
    return f"Records excluded beforehand: {'; '.join(reasons)}." if excluded else ""
