"""Filtering a cohort by its records' details."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from emgdl.cohorts.base import Record
from emgdl.errors import EmgdlError, listing, require
from emgdl.recording.details import DETAILS, given_details

Where = Mapping[str, Any]


def filtered(
    records: list[Record], where: Where | None, key: str
) -> tuple[list[Record], list[str]]:
    """The records that meet every condition, and warnings. `key` names the setting."""
    if where is None:
        return records, []
    require(
        isinstance(where, Mapping),
        f"{key}={where} is not a set of conditions. Write, e.g., {key}={{muscle:biceps}}.",
    )
    tests = {
        str(name).casefold(): _test(str(name).casefold(), wanted, f"{key}.")
        for name, wanted in where.items()
    }
    kept = []
    unreadable = []
    unknown = []
    values: dict[str, set[str | int]] = {}
    for record in records:
        details = _details(record, tests)
        for name, value in (details or record.details).items():
            values.setdefault(name, set()).add(value)
        if details is None:
            unreadable.append(record.name)  # it stays, so that the run reports the cause
            kept.append(record)
        elif all(test(details[name]) for name, test in tests.items() if name in details):
            if tests.keys() <= details.keys():
                kept.append(record)
            else:
                unknown.append(record.name)
    for name in tests:
        require(
            name in values or (name in DETAILS and len(unreadable) == len(records)),
            f"{key} names {name}, which no record has. The cohort's details are: "
            f"{listing(values, 30) or 'none'}. Choose one, or add it to data.keep_columns.",
        )
    held = "; ".join(f"{name} {listing(sorted(values.get(name, []), key=str))}" for name in tests)
    require(kept, f"{key}={dict(where)} leaves no record. The cohort has {held}. Widen it.")
    warnings = []
    if unknown:
        warnings.append(
            f"{key} leaves out {len(unknown)} records whose {' or '.join(tests)} is unknown: "
            f"{listing(unknown, 5)}."
        )
    if lost := sorted({r.label for r in records} - {r.label for r in kept}):
        warnings.append(f"{key} leaves no record of class {listing(lost)}.")
    return kept, warnings


def _details(record: Record, tests: Mapping[str, Callable[[Any], bool]]) -> Where | None:
    """The file is read only if its header can decide. None if it cannot be read."""
    given = record.details
    fails = any(not test(given[name]) for name, test in tests.items() if name in given)
    if fails or all(name in given or name not in DETAILS for name in tests):
        return given
    try:
        return {**record.load().details, **given}
    except EmgdlError:
        return None


def _test(name: str, wanted: Any, prefix: str) -> Callable[[Any], bool]:
    is_list = isinstance(wanted, list | tuple)
    if name == "age" and is_list:
        require(len(wanted) == 2, f"{prefix}age={wanted} is not a range. Write, e.g., [18,65].")
        wanted = {"min": wanted[0], "max": wanted[1]}
    if isinstance(wanted, Mapping):
        ends = {end: _number(value) for end, value in wanted.items() if value is not None}
        require(
            ends and ends.keys() <= {"min", "max"} and not any(map(math.isnan, ends.values())),
            f"{prefix}{name}={wanted} is not a range. Give numbers, e.g. {{min:18,max:65}}.",
        )
        return lambda value: (
            ends.get("min", -math.inf) <= _number(value) <= ends.get("max", math.inf)
        )
    choices = list(wanted) if is_list else [wanted]
    require(
        choices and all(isinstance(c, str | int | float) and str(c).strip() for c in choices),
        f"{prefix}{name}={wanted} is not valid. Give a value, or a list of values.",
    )
    if name in DETAILS:
        parsed = [given_details({name: choice}, prefix) for choice in choices]
        require(
            all(len(details) == 1 for details in parsed),
            f"{prefix}{name}={wanted} names a side too. Give that as {prefix}side.",
        )
        choices = [details[name] for details in parsed]
    return lambda value: any(
        str(value).casefold() == str(choice).casefold() or _number(value) == _number(choice)
        for choice in choices
    )


def _number(value: Any) -> float:
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return math.nan
