"""Grouping a patient's recordings into muscles, so that each signal counts once."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from emgdl.errors import listing
from emgdl.examination.copies import same_signals
from emgdl.examination.layout import Place
from emgdl.notices import Notice
from emgdl.recording import Recording
from emgdl.recording.details import LOCATION, Details

UNNAMED = "unnamed muscle"
NO_KNOWN_MUSCLE = (
    "Its folder's name is no known muscle, and is not shown in case it names a person. "
    "For a muscle that is not known, name the folder muscle_NAME."
)
NUMBERED = "Rows that would read alike are numbered in the order of their folders."
SHARED = (
    "The same signal is filed under each of these muscles, and can be from only one. It counts "
    "once, in a row of its own. Recordings of the other may be missing. This concerns {}."
)


@dataclass(frozen=True)
class Group:
    """One muscle.

    Attributes:
        name: It says so if the side or the muscle is in doubt.
        details: Its muscle, side and needle, and the person's age and sex.
        members: The positions of the recordings that count.
        names: Their names, without folders.
        warnings: What concerns this muscle alone.
        unread: The places of its files that could not be read.
        is_shared: Whether it holds the signals that are filed under several muscles.
    """

    name: str
    details: Details
    members: list[int]
    names: list[str]
    warnings: list[str]
    unread: list[Place] = field(default_factory=list)
    is_shared: bool = False


def by_muscle(
    recordings: Sequence[Recording], places: Sequence[Place], unread: Sequence[Place] = ()
) -> list[Group]:
    """The muscles, and after them a group for the signals that are filed under several."""
    filed = _as_filed(recordings, places, unread)
    row_of = {k: row for row, group in enumerate(filed) for k in group.members}
    name_of = {k: name for g in filed for k, name in zip(g.members, g.names, strict=True)}
    signals = defaultdict(list)
    for positions in same_signals(recordings):
        signals[tuple(sorted({row_of[k] for k in positions}))].append(positions)
    groups = []
    for row, group in enumerate(filed):
        own = sorted(signals.pop((row,), []))
        if own or group.unread:
            group = replace(
                group,
                members=[first for first, *_ in own],
                names=[name_of[first] for first, *_ in own],
                warnings=group.warnings + _copy_warnings(own, name_of),
            )
            groups.append(_with_conflicts(group, recordings, own, name_of))
    for rows, own in signals.items():
        group = _shared_group([filed[row] for row in rows], own, name_of)
        groups.append(_with_conflicts(group, recordings, own, name_of))
    return groups


def person_of(recordings: Sequence[Recording]) -> tuple[Details, list[str]]:
    """The age and sex on which the recordings agree, and a warning for each that differs."""
    person: dict[str, Any] = {}
    warnings = []
    for name in ("age", "sex"):
        stated = {r.details[name] for r in recordings if name in r.details}
        if len(stated) > 1:
            warnings.append(
                f"The summary is uncertain: the files state a different {name}, so they may be of "
                "several people."
            )
        elif stated:
            person[name] = stated.pop()
    return Details(**person), warnings


def unread_warnings(unread: Sequence[Place]) -> list[str]:
    files = []
    for place in unread:
        muscle = " ".join(filter(None, [place.details.side, place.details.muscle]))
        files.append((place.file or "one of another kind") + (f" in {muscle}" if muscle else ""))
    text = "Files that could not be read are missing from this result"
    return [f"{text}: {len(files)} ({listing(files)})."] if files else []


def _as_filed(
    recordings: Sequence[Recording], places: Sequence[Place], unread: Sequence[Place]
) -> list[Group]:
    """Group by folder, and within one by the muscle, side and needle that the headers state."""
    person, _ = person_of(recordings)
    needles = {recording.details.needle for recording in recordings} - {None}
    only_needle = next(iter(needles)) if len(needles) == 1 else None
    members: dict[tuple[tuple[str, ...], tuple[Any, ...]], list[int]] = defaultdict(list)
    for position, (recording, place) in enumerate(zip(recordings, places, strict=True)):
        own = recording.details
        stated = own.muscle, own.side, own.needle or only_needle, own.portion
        members[place.folder, stated].append(position)
    for place in unread:
        own = place.details
        if place.folder not in [folder for folder, _ in members] and (own.muscle or place.above):
            members[place.folder, (own.muscle, own.side, only_needle, own.portion)] = []
    titles = [
        " ".join(filter(None, [side, muscle or UNNAMED, portion]))
        + (f" ({needle} needle)" if needle and len(needles) > 1 else "")
        for _, (muscle, side, needle, portion) in members
    ]
    several = len({folder for folder, _ in members}) > 1
    groups = []
    for title, name, ((folder, stated), positions) in zip(
        titles, _numbered(titles), members.items(), strict=True
    ):
        muscle, side, needle, portion = stated
        warnings = [NO_KNOWN_MUSCLE] if several and not muscle else []
        groups.append(
            Group(
                name,
                Details(muscle, side, needle, person.age, person.sex, portion),
                positions,
                _numbered([Path(recordings[position].name).name for position in positions]),
                warnings + [NUMBERED] * (name != title),
                [place for place in unread if place.folder == folder],
            )
        )
    return groups


def _copy_warnings(signals: list[list[int]], name_of: dict[int, str]) -> list[str]:
    copies = [f"{name_of[k]} (of {name_of[first]})" for first, *others in signals for k in others]
    text = f"Files that hold the same signal count once. Copies left out: {listing(copies)}."
    return [text] if copies else []


def _shared_group(groups: list[Group], signals: list[list[int]], name_of: dict[int, str]) -> Group:
    """It has only the details on which the muscles agree."""
    agreed = {
        name: value
        for name, value in vars(groups[0].details).items()
        if all(getattr(group.details, name) == value for group in groups)
    }
    files = [" = ".join(dict.fromkeys(name_of[k] for k in own)) for own in signals]
    return Group(
        " or ".join(group.name for group in groups),
        Details(**agreed),
        [first for first, *_ in signals],
        _numbered([name_of[first] for first, *_ in signals]),
        [Notice("conflict", SHARED.format(listing(files)))],
        is_shared=True,
    )


def _with_conflicts(
    group: Group, recordings: Sequence[Recording], signals: list[list[int]], name_of: dict[int, str]
) -> Group:
    """The group, with a doubt in its name if a header gives another side or muscle."""
    positions = [k for own in signals for k in own]
    files: defaultdict[Notice, list[str]] = defaultdict(list)
    for k in positions:
        for warning in recordings[k].warnings:
            if isinstance(warning, Notice) and warning.kind in LOCATION.values():
                files[warning].append(name_of[k])
    if not files:
        return group
    conflicts = [
        Notice(
            "conflict",
            text if len(own) == len(positions) else f"{text} This concerns {listing(own)}.",
        )
        for text, own in files.items()
    ]
    doubted = " and ".join(sorted({warning.kind for warning in files}))
    return replace(
        group, name=f"{group.name} ({doubted} in doubt)", warnings=[*conflicts, *group.warnings]
    )


def _numbered(names: list[str]) -> list[str]:
    """The names, with a number after those that repeat."""
    totals = Counter(names)
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} ({seen[name]})" if totals[name] > 1 else name)
    return numbered
