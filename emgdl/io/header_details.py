"""The details that a header states. Only listed words and a plausible age are taken from it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Any

from emgdl.recording.details import MAX_AGE, Details, age_of, details_from_folder_name
from emgdl.recording.vocabulary import needle_in, sex_of, side_of

OF_PERSON = ("age", "sex")
_KEYS = {
    "muscle": "muscle|musclename|anatomy",
    "side": "side|bodyside|laterality",
    "needle": "(needle|electrode|needleelectrode)(type)?",
    "age": "(patient|subject)?age(years|yrs|y)?",
    "sex": "(patient|subject)?(sex|gender)",
}
_TAGGED = re.compile(r"<(\w+)>:?([^<]*)")  # as in "<age>: 44 <sex>: M"
_KEYED = re.compile(r"\W*([^:=,;\t]+)[:=,;\t]+(.*)")
_NEXT_FIELD = re.compile(r"[,;|/\t]\s*(?=[A-Za-z][A-Za-z ]*[:=])")  # as in "Age: 54, Sex: M"
_NEXT_KEY = re.compile(r"\s+(?=[A-Za-z]+ *[:=])")  # as in "Age: 54 Sex: M"
_OTHER_ELECTRODE = r"ground\w*|earth|ref|reference|return|indifferent|stimulat\w+|anode|cathode"
_PLACEMENT = re.compile(  # the one sentence that is read, as PhysioNet's records have it
    r"\W*(?:EMG from )?(?:\d+ ?mm )?(?P<needle>concentric|monopolar) needle (?:electrode )?"
    r"(?:placed |inserted )?in(?:to)? (?:the )?(?P<muscle>.*)",
    re.I,
)
_MONTHS = [  # in English, German, French, Spanish, Italian, Dutch, Portuguese and Swedish
    "JAN JÄN ENE GEN",
    "FEB FEV FÉV",
    "MAR MÄR MRZ MAE MRT",
    "APR AVR ABR",
    "MAY MAI MAG MEI MAJ",
    "JUN GIU JUIN",
    "JUL LUG JUIL",
    "AUG AOU AOÛ AGO",
    "SEP SET",
    "OCT OKT OTT OUT",
    "NOV",
    "DEC DEZ DÉC DIC",
]
_DATE = re.compile(r"(\d\d?)-([^\s\d-]{3,5})-(\d{4})")
# Anonymisers and writers put in the day from which some system counts its dates.
_LAST_PLACEHOLDER_YEAR = 1904
_PLACEHOLDERS = (date(1970, 1, 1), date(1985, 1, 1))


def detail_named(key: str) -> str | None:
    """Which detail a header's key stands for."""
    letters = re.sub(r"[\W_]", "", key).casefold()
    return next((name for name, keys in _KEYS.items() if re.fullmatch(keys, letters)), None)


def from_fields(fields: Iterable[tuple[str, str]]) -> Details:
    """From keys and values. A detail that is stated in two ways stays unknown."""
    found: dict[str, set[Any]] = defaultdict(set)
    for key, value in fields:
        name = detail_named(key)
        text = value.strip(" \t,;\"'")
        if name == "muscle" and text:
            place = details_from_folder_name(text)
            found["muscle"].add(place.muscle)
            found["portion"].add(place.portion)
            if place.side:
                found["side"].add(place.side)
        elif name and text:
            parse = {"side": side_of, "needle": needle_in, "age": age_of, "sex": sex_of}[name]
            if known := parse(text):  # recorders write an age of 0 where none was entered
                found[name].add(known)
    return Details(**{name: values.pop() for name, values in found.items() if len(values) == 1})


def from_lines(lines: Iterable[str]) -> Details:
    """From comments such as "muscle: biceps" or "<age>: 44"."""
    fields = []
    for line in (line[:500] for line in lines):
        if tagged := _TAGGED.findall(line):
            fields += tagged
        elif placement := _PLACEMENT.match(line):
            fields += placement.groupdict().items()
        else:
            fields += _keyed_fields(line)
    return from_fields(fields)


def _keyed_fields(line: str) -> list[tuple[str, str]]:
    fields = []
    ignored: tuple[str, ...] = ()
    for piece in _NEXT_FIELD.split(line):
        fields += [field for field in _fields_in(piece) if detail_named(field[0]) not in ignored]
        if re.search(rf"\b({_OTHER_ELECTRODE})\b", piece, re.I):
            # What follows is about that electrode, unless its place has been given already.
            ignored = ("side",) if ":" in piece else ("side", "muscle", "needle")
    return fields


def _fields_in(piece: str) -> list[tuple[str, str]]:
    """A further key must follow a valid value: "Age: 54 Onset age: 20" has none."""
    if not (whole := _KEYED.match(piece)):
        return []
    first, *others = _NEXT_KEY.split(whole[2])
    fields = [(whole[1], first)]
    for match in filter(None, map(_KEYED.match, others)):
        if not from_fields(fields[-1:]):
            break
        fields.append((match[1], match[2]))
    return [field for field in fields if detail_named(field[0])]


def from_text_header(head: str, *, several_blocks: bool) -> Details:
    """From the lines above a text file's numbers. Further blocks may be of other muscles."""
    lines = []
    for line in head.splitlines()[:200]:
        if re.fullmatch(r"[-+\d.,;eE\s]*\d[-+\d.,;eE\s]*", line[:200]):
            break
        lines.append(line)
    stated = from_lines(lines)
    return Details(age=stated.age, sex=stated.sex) if several_blocks else stated


def from_edf(patient: str, recording: str, start: str, transducer: str) -> Details:
    """EDF+ has "code sex birthdate name" as its patient, and "Startdate date" as its recording."""
    _, sex, birth, *_ = [*patient.split(), "", "", ""]
    born = _date(birth)
    is_edf_plus = re.fullmatch(r"X|\d+[-./]\w+[-./]\d+", birth)  # elsewhere, M may be an initial
    started = _start_date(recording, start)
    age = None
    if born and started:
        years = started.year - born.year - ((started.month, started.day) < (born.month, born.day))
        age = years if born < started and years <= MAX_AGE else None
    return Details(needle=needle_in(transducer), age=age, sex=sex_of(sex) if is_edf_plus else None)


def with_channel_name(stated: Details, name: str) -> Details:
    """A muscle in the channel's own name wins over one that is stated for the whole file."""
    place = details_from_folder_name(re.sub(r"[(\[]\s*\w?V\s*[)\]]", "", name))
    if not place.muscle:
        return stated
    side = place.side or (stated.side if stated.muscle in (None, place.muscle) else None)
    return replace(stated, muscle=place.muscle, side=side, portion=place.portion)


def _start_date(recording: str, start: str) -> date | None:
    words = recording.split()
    if words[:1] == ["Startdate"]:  # "X" marks a date that was removed
        return _date(words[1]) if len(words) > 1 else None
    match = re.fullmatch(r"(\d\d)\.(\d\d)\.(\d\d)", start)
    if not match or start == "01.01.85":  # what anonymisers write
        return None
    day, month, year = map(int, match.groups())
    return _valid_date(year + (1900 if year >= 85 else 2000), month, day)


def _date(text: str) -> date | None:
    """None for a placeholder too."""
    match = _DATE.fullmatch(text.upper())
    if not match or int(match[3]) <= _LAST_PLACEHOLDER_YEAR:
        return None
    months = (k for k, names in enumerate(_MONTHS, 1) if match[2].startswith(tuple(names.split())))
    found = _valid_date(int(match[3]), next(months, 0), int(match[1]))
    return None if found in _PLACEHOLDERS else found


def _valid_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
