"""The details that a header states. Only listed words and a plausible age are taken from it."""

import re
from collections import defaultdict
from collections.abc import Iterable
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
_SENTENCE = re.compile(r"\b(?:needle|electrode)\b.*?\b(?:in|into|from)\b(.*)", re.I)
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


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
            if place.side:
                found["side"].add(place.side)
        elif name and text:
            parse = {"side": side_of, "needle": needle_in, "age": age_of, "sex": sex_of}[name]
            if known := parse(text):  # recorders write an age of 0 where none was entered
                found[name].add(known)
    return Details(**{name: values.pop() for name, values in found.items() if len(values) == 1})


def from_lines(lines: Iterable[str]) -> Details:
    """From comments such as "muscle: biceps", "<age>: 44" or "concentric needle in the deltoid"."""
    fields = []
    for line in (line[:500] for line in lines):
        if tagged := _TAGGED.findall(line):
            fields += tagged
        elif (keyed := _KEYED.match(line)) and detail_named(keyed[1]):
            fields.append((keyed[1], keyed[2]))
        elif sentence := _SENTENCE.search(line):
            fields.append(("needle", line))
            if details_from_folder_name(sentence[1]):
                fields.append(("muscle", sentence[1]))
    return from_fields(fields)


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
    is_edf_plus = born is not None or birth == "X"  # elsewhere, an M may be an initial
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
    return Details(place.muscle, side, stated.needle, stated.age, stated.sex)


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
    match = re.fullmatch(rf"(\d\d?)-({'|'.join(_MONTHS)})-(\d{{4}})", text.upper())
    return _valid_date(int(match[3]), _MONTHS.index(match[2]) + 1, int(match[1])) if match else None


def _valid_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
