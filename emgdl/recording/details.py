"""Where and in whom a recording was made, without anything that identifies the person."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from emgdl.errors import require
from emgdl.notices import Kind, Notice
from emgdl.recording.vocabulary import (
    muscle_in,
    muscle_name,
    needle_in,
    sex_of,
    side_in,
    side_of,
    words_of,
)

DETAILS = ("muscle", "side", "needle", "age", "sex")
MAX_AGE = 120
LOCATION: dict[str, Kind] = {"side": "side", "muscle": "muscle", "level or part": "muscle"}
_UNSTATED = {"", "na", "nan", "nd", "nk", "ka", "none", "null", "unknown", "unk", "missing", "x"}
_UNSTATED |= {
    "notstated",
    "notavailable",
    "notapplicable",
    "notknown",
    "notrecorded",
    "unspecified",
}
# The results' tables have these columns, so a cohort's own columns need other names.
RESULT_COLUMNS = re.compile(
    r"subject|record|label|class|cohort|fold|part|start_s|stop_s|decision_threshold|p_.*"
)


@dataclass(frozen=True, eq=False)
class Details(Mapping[str, str | int]):
    """Each is an attribute, which is None if unknown. As a mapping, it holds only the known ones.

    Args:
        muscle: In lower case, such as "biceps".
        side: "left" or "right".
        needle: Such as "concentric" or "monopolar".
        age: In whole years.
        sex: "female" or "male".
        portion: The muscle's level, head or part, such as "L5". The mapping leaves it out.
    """

    muscle: str | None = None
    side: str | None = None
    needle: str | None = None
    age: int | None = None
    sex: str | None = None
    portion: str | None = None

    def __getitem__(self, name: str) -> str | int:
        return self._known()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._known())

    def __len__(self) -> int:
        return len(self._known())

    def _known(self) -> dict[str, str | int]:
        return {name: value for name in DETAILS if (value := getattr(self, name)) is not None}


def details_from_folder_name(name: str) -> Details:
    """The muscle and side in a name such as "left_biceps". Without a known muscle, neither."""
    found = muscle_name(name)
    if found.others or not found.muscle:
        return Details()
    return Details(found.muscle, side_in(name), portion=found.portion)


def is_unstated(text: str) -> bool:
    """Whether it stands for a missing value, like "n.a." or "-"."""
    return "".join(words_of(text)) in _UNSTATED


def given_details(values: Mapping[str, Any], where: str = "") -> Details:
    """What a user gave, in the usual spelling. An unlisted muscle or needle is kept as given.

    `where` starts an error's message.
    """
    texts = {}
    for name, value in values.items():
        require(name in DETAILS, f"{where}{name} is not a detail. Use {', '.join(DETAILS)}.")
        is_missing = name in ("muscle", "needle") and is_unstated(str(value))
        if value is not None and str(value).strip() and not is_missing:
            texts[name] = " ".join(str(value).split())
    found: dict[str, Any] = {}
    for name, text in texts.items():
        found[name], remedy = {
            "muscle": (muscle_in(text) or _unlisted(text), "the muscle's name, e.g. biceps"),
            "side": (side_of(text), "left or right"),
            "needle": (needle_in(text) or _unlisted(text), "its kind, e.g. concentric"),
            "age": (age_of(text), f"years, from 0 to {MAX_AGE}"),
            "sex": (sex_of(text), "female or male"),
        }[name]
        require(found[name] is not None, f"{where}{name}={text} is not valid. Give {remedy}.")
    named = details_from_folder_name(texts.get("muscle", ""))
    if side := named.side:
        require(
            found.setdefault("side", side) == side,
            f"{where}muscle={texts['muscle']} contradicts side={found['side']}. Correct one.",
        )
    portion = values.portion if isinstance(values, Details) else None
    return Details(**found, portion=portion or named.portion)


def overridden(
    stated: Details, given: Details, origin: str = "was given"
) -> tuple[Details, list[str]]:
    """A header's details with the given ones in their place, and a warning where they differ."""
    pairs: dict[str, tuple[object, object]] = {
        name: (stated.get(name), value) for name, value in given.items()
    }
    if stated.muscle == given.muscle:
        pairs["level or part"] = stated.portion, given.portion
    warnings: list[str] = [
        Notice(
            LOCATION.get(name, "file"),
            f"The header gives the {name} as {old}, but {new} {origin}, and is used.",
        )
        for name, (old, new) in pairs.items()
        if None not in (old, new) and old != new
    ]
    merged: dict[str, Any] = {**stated, **given}
    portion = given.portion or (stated.portion if merged.get("muscle") == stated.muscle else None)
    return Details(**merged, portion=portion), warnings


def age_of(text: str) -> int | None:
    """Whole years, if the text is a plausible age and nothing else."""
    match = re.fullmatch(r"(\d{1,3})(?:[.,]\d+)? *(?:y|yrs?|years?(?: old)?)?", text.strip(), re.I)
    return int(match[1]) if match and int(match[1]) <= MAX_AGE else None


def _unlisted(text: str) -> str | None:
    return text.lower() if any(map(str.isalpha, text)) else None
