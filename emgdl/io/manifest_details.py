"""A manifest's details and its own columns. Those that may identify a person are held back."""

import re
from collections import defaultdict
from collections.abc import Sequence

from emgdl.errors import EmgdlError, listing
from emgdl.io.header_details import detail_named
from emgdl.io.manifest import COLUMNS, Row
from emgdl.recording.details import DETAILS, RESULT_COLUMNS, Details, given_details, is_unstated
from emgdl.recording.vocabulary import muscle_in, needle_in, words_of

_IDENTIFYING_WORD = re.compile(
    r".*names?|(case|study|record|exam|visit|hospital|p|u|uu|gu)?id|identifier|no|nr|num|number|"
    r"code|initials|mrn|ssn|nhs|cpr|dob|born|.*birth.*|.*date|.*datum|address|street|zip|postcode|"
    r".*phone|tel|mobile|e?mail|insurance|accession|passport|nom|prenom|nombre|apellidos?|nome|"
    r"cognome|naam|фио|имя|фамилия|姓名|氏名|doctor|physician|examiner|operator|technician|neurologist"
)
_PERSON = re.compile(r"patient|subject|participant|person|proband|volunteer|pa[cz]iente?")
_CATEGORY = re.compile("diagnos|disease|group|type|status", re.I)
_CLINICAL = re.compile(f"{_CATEGORY.pattern}|severity|grade|height|weight|level", re.I)
_PLACE_OR_DEVICE = re.compile("site|cent(re|er)|hospital|clinic|lab|machine|device|amplifier", re.I)
_IDENTIFYING_VALUE = re.compile(
    r"\S@\S|(?<![\d.,])\d{6}|\d+[-/.]\w+[-/.]\d+|\d{3}[ -]\d{3}|\d\d \d\d \d\d|"
    r"\b(Mrs?|Ms|Dr)\b\.? +\w"
)


_MEDICAL_WORD = re.compile(
    r".*(path(y|ic|ies)|itis|osis|troph(y|ic)|genic|plegia|paresis|algia|asthenia|myotonia|sarcoma)|"
    r"(myo|neur|poly|radicul|plex|mito|inflam|congeni|metabol|heredit|diabet|axon|demyel|moto|"
    r"muscl|muscul|spinal|spino|senso|periph|amyo|cervic|lumb|thorac|flex|exten|abduct|adduct|obliq|pector|"
    r"teres|inteross|levat|sphinct|laryn|thyro|crico|bipol|unipol|multi|quadri).*|"
    r"healthy|normal|abnormal|controls?|patients?|cases?|mild|moderate|severe|acute|chronic|low|"
    r"high|early|late|yes|no|other|type|group|grade|disease|syndrome|lesion|injury|palsy|nerve|"
    r"root|body|inclusion|limb|girdle|lateral|distal|proximal|carpal|tunnel|gravis|duchenne|"
    r"major|minor|longus|brevis|left|right|needle|wire|facial|disposable|mm|and|of|with|"
    r"als|mnd|sma|ibm|dmd|bmd|fshd|lgmd|cmt|cidp|gbs|mmn|cts|mg|dm|pm|i+|iv|v|[a-z]|\d{1,2}"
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
    free_text = [columns.get("muscle"), columns.get("needle"), *own]
    personal = {name: _personal_cells(name, rows) for name in filter(None, free_text)}
    rows = [
        (line, {name: cell for name, cell in row.items() if line not in personal.get(name, ())})
        for line, row in rows
    ]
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
    warnings += [
        f"The manifest's {name} may hold a name or an identifier in line {listing(lines)}, so it "
        "is not passed on there."
        for name, lines in personal.items()
        if lines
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
        if is_unstated(cell):
            continue
        try:
            given_details(valid | {detail: cell})
        except EmgdlError:
            invalid[detail].append(line)
        else:
            valid[detail] = cell
    return given_details(valid)


def _people_by_value(name: str, rows: Sequence[Row]) -> dict[str, set[str]]:
    people = defaultdict(set)
    for _, row in rows:
        if not is_unstated(row.get(name, "")):
            people[row[name]].add((row.get("subject") or row.get("path", "")).casefold())
    return people


def _personal_cells(name: str, rows: Sequence[Row]) -> list[int]:
    """The lines whose text has an unknown word, and looks like a name or is one person's alone."""
    detail = {"muscle": muscle_in, "needle": needle_in}.get(detail_named(name) or "")
    personal = set()
    for value, own in _people_by_value(name, rows).items():
        is_measurement = not detail and re.fullmatch(
            r"[-+<>]? ?\d{0,3}([.,]\d+)? ?\w{0,2}%?", value
        )
        if (is_measurement and not re.search(r"^\d{4}", value)) or (detail and detail(value)):
            continue
        unknown = [word for word in words_of(value) if not _MEDICAL_WORD.fullmatch(word)]
        has_number = any(len(word) > 3 and word.isdigit() for word in unknown)
        is_full_name = len(unknown) > 1 and (value.istitle() or value.isupper())
        is_personal = len(own) == 1 or has_number or is_full_name
        if not (detail or _CLINICAL.search(name)):  # many share a hospital's name
            may_be_surname = value[0].isupper() and not _PLACE_OR_DEVICE.search(name)
            is_personal = len(own) == 1 and (len(value.split()) > 1 or may_be_surname)
        if unknown and is_personal:
            personal.add(value)
    return [line for line, row in rows if row.get(name) in personal]


def _may_identify(name: str, rows: Sequence[Row]) -> bool:
    """By its name, by the form of a value, or because its values tell the people apart."""
    people = _people_by_value(name, rows)
    if any(map(_IDENTIFYING_WORD.fullmatch, words_of(name))):
        return True
    if any(map(_IDENTIFYING_VALUE.search, people)):
        return True
    is_numbering = all(value.isdigit() and len(own) == 1 for value, own in people.items())
    if _CATEGORY.search(name) and is_numbering and len(people) > 3:
        return True
    if _CLINICAL.search(name):  # its cells are judged one by one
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
