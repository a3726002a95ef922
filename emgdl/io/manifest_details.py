"""A manifest's details and its own columns. Those that may identify a person are held back."""

import re
from collections import defaultdict
from collections.abc import Sequence

from emgdl.errors import EmgdlError, listing
from emgdl.io.header_details import detail_named
from emgdl.io.manifest import COLUMNS, Row
from emgdl.recording.details import DETAILS, RESULT_COLUMNS, Details, given_details
from emgdl.recording.vocabulary import words_of

_UNKNOWN = ("", "-", "?", "na", "n/a", "nan", "none", "null", "unknown")
_IDENTIFYING_WORD = re.compile(
    r".*names?|(case|study|record|exam|visit|hospital|p|u|uu|gu)?id|identifier|no|nr|num|number|"
    r"code|initials|mrn|ssn|nhs|cpr|dob|born|.*birth.*|.*date|.*datum|address|street|zip|postcode|"
    r".*phone|tel|mobile|e?mail|insurance|accession|passport|nom|prenom|nombre|apellidos?|nome|"
    r"cognome|naam|фио|имя|фамилия|姓名|氏名|doctor|physician|examiner|operator|technician|neurologist"
)
_PERSON = re.compile(r"patient|subject|participant|person|proband|volunteer|pa[cz]iente?")
_CLINICAL = re.compile(r"diagnos|disease|group|type|status|severity|grade|height|weight|level")
_IDENTIFYING_VALUE = re.compile(
    r"\S@\S|(?<![\d.,])\d{6}|\d+[-/.]\w+[-/.]\d+|\d{3}[ -]\d{3}|\b(Mrs?|Ms|Dr)\b\.? +\w"
)


def manifest_details(rows: Sequence[Row]) -> tuple[list[dict[str, str | int]], list[str]]:
    """Each row's details, followed by its own columns as text, and warnings."""
    names = list(dict.fromkeys(name for _, row in rows for name in row if row[name]))
    names = [name for name in names if name not in ("", *COLUMNS)]
    columns = {detail: detail for detail in DETAILS if detail in names}
    for name in names:
        if detail := detail_named(name):  # such as gender
            columns.setdefault(detail, name)
    others = [name for name in names if name not in columns.values()]
    reserved = [name for name in others if RESULT_COLUMNS.fullmatch(name)]
    private = [name for name in others if name not in reserved and _may_identify(name, rows)]
    own = [name for name in others if name not in (*reserved, *private)]
    invalid: dict[str, list[int]] = defaultdict(list)
    found = [
        {**_details(line, row, columns, invalid), **{key: row[key] for key in own if row.get(key)}}
        for line, row in rows
    ]
    # The cells are not quoted, as an invalid age may be a date of birth.
    warnings = [
        f"The manifest's {columns[detail]} is not understood in line {listing(lines)}, and is not "
        "used there. docs/data.md lists the valid values."
        for detail, lines in invalid.items()
    ]
    if private:
        warnings.append(
            f"The manifest's columns {listing(private, 50)} may hold names or identifiers, so they "
            "are not passed on to the results."
        )
    if reserved:
        warnings.append(
            f"The manifest's columns {listing(reserved, 50)} are not passed on, as the results use "
            "such names. Rename them."
        )
    return found, warnings


def _details(
    line: int, row: dict[str, str], columns: dict[str, str], invalid: dict[str, list[int]]
) -> Details:
    valid: dict[str, str] = {}
    for detail, name in columns.items():
        cell = row.get(name, "")
        if cell.casefold() in _UNKNOWN:
            continue
        try:
            given_details(valid | {detail: cell})
        except EmgdlError:
            invalid[detail].append(line)
        else:
            valid[detail] = cell
    return given_details(valid)


def _may_identify(name: str, rows: Sequence[Row]) -> bool:
    """By its name, by the form of a value, or because its values tell the people apart."""
    people = defaultdict(set)
    for _, row in rows:
        if row.get(name, "").casefold() not in _UNKNOWN:
            people[row[name]].add((row.get("subject") or row.get("path", "")).casefold())
    if any(map(_IDENTIFYING_WORD.fullmatch, words_of(name))):
        return True
    if any(map(_IDENTIFYING_VALUE.search, people)):
        return True
    if _CLINICAL.search(name):
        return False
    if _PERSON.search(name):
        return True
    if all(re.fullmatch(r"[-+<>]? ?\d*[.,]?\d+ ?%?", value) for value in people):
        is_measurement = not all(re.fullmatch(r"\d{4,}", value) for value in people)
        if is_measurement:
            return False
    personal = [value for value, own in people.items() if len(own) == 1]
    has_full_name = any(value.istitle() and len(value.split()) > 1 for value in personal)
    return has_full_name or len(personal) > max(2, len(people) / 2)
