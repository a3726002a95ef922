"""Subject codes and class names: which mean the same, and which cannot be used."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable

from emgdl.cohorts.base import Record
from emgdl.errors import listing, require
from emgdl.recording.details import is_unstated
from emgdl.recording.vocabulary import words_of

PART_NAMES = {"train", "training", "val", "valid", "validation", "dev", "test", "testing"}
_HEALTHY = re.compile(r"(healthy|normal|control|ctrl|hc|(healthy|normal)\W?_?control)s?")
_BIDS_SUBJECT = re.compile(r"(?:^|/)(sub-[a-z0-9]+)(?=$|[/.]|_[a-z]+-|_emg)", re.I)
_SESSION = re.compile(r"(?<=.)(?<![a-z])(ses|session|visit)[-_ ]?\d+$")


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def class_key(label: object) -> str:
    """Equal for "ALS" and "als", and for "1" and "1.0"."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", folded(str(label)))


def person_key(code: str) -> str:
    """Equal for codes that may be one person's, such as 7, 007, 7.0, sub-07 and 7_visit2."""
    bare = re.sub(r"^sub-|\.0+$", "", _SESSION.sub("", folded(code)))
    return " ".join(str(int(word)) if word.isdecimal() else word for word in words_of(bare))


def bids_subject(path: str) -> str:
    """The sub-01 of sub-01_ses-2, or of a path that has such a part. It is empty without one."""
    match = _BIDS_SUBJECT.search(path)
    return match[1] if match else ""


def check_subjects(records: Iterable[Record]) -> None:
    codes = defaultdict(set)
    for record in records:
        subject = str(record.subject)
        is_file_name = subject == record.name.partition(" block ")[0]
        if not record.public_id and not is_file_name:
            folder, _, code = subject.rpartition("/")
            require(
                not _is_missing(code) and not re.search(r"(^|/)#?n/a$", folded(subject)),
                f"{record.name} has the subject {subject}, which may stand for a missing value. "
                "Give that person another code, or no subject if it is unknown.",
            )
            codes[folder, person_key(code)].add(subject)
    alike = [" and ".join(sorted(own)) for own in codes.values() if len(own) > 1]
    require(
        not alike,
        f"These subjects may be one person, who would be both trained and tested on: "
        f"{listing(alike)}. Give one person one code, and different people clearly different ones.",
    )


def check_classes(classes: Collection[str]) -> None:
    parts = [name for name in classes if class_key(name) in PART_NAMES]
    require(
        len(parts) < 2 and not any(class_key(name).startswith("train") for name in parts),
        f"The classes {listing(parts)} are named like the parts of a split. For the folders "
        "LAB/train/CLASS, give data.root=LAB/train data@test_data=folder test_data.root=LAB/test.",
    )
    missing = [name for name in classes if _is_missing(str(name))]
    require(
        not missing,
        f"The label {listing(map(repr, missing))} stands for a missing value. Give those records "
        "a class of another name, or leave them out with data.classes.",
    )
    healthy = [name for name in classes if _HEALTHY.fullmatch(class_key(name))]
    require(
        len(healthy) < 2,
        f"The classes {listing(healthy)} all mean healthy, but only one would count as such. "
        "Give them one name, or name the others after their disease.",
    )


def _is_missing(name: str) -> bool:
    """Without their full stops, some marks for a missing value are ordinary codes or initials."""
    return is_unstated(name) and folded(name) not in ("x", "nd", "nk", "ka", "+")
