"""Which muscle each of a patient's recordings belongs to, and whether they are one person's."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from emgdl.errors import EmgdlError, listing, require
from emgdl.io import ReadOptions, read, recordings_in
from emgdl.io.manifest import manifest_rows
from emgdl.recording import Recording
from emgdl.recording.details import Details, details_from_folder_name, given_details, overridden
from emgdl.recording.vocabulary import side_of

UNNAMED = "unnamed muscle"
NO_KNOWN_MUSCLE = (
    "Its folder's name is no known muscle, and is not shown in case it names a person. "
    "For a muscle that is not known, name the folder muscle_NAME."
)
SEVERAL_FOLDERS = "The files come from different folders. Check that they are one person's."
MANIFEST = "manifest.csv"
MANIFEST_NOT_USED = "A manifest is read only in training, so its details are not used here."
_MARKED_MUSCLE = re.compile(r"muscle(?:[ _-]+|(?=\d))(.+)", re.I)
_SITE = re.compile(r"(site|insertion)[ _-]*\w{1,3}", re.I)


@dataclass(frozen=True)
class Place:
    """What a file's folders say of it.

    Attributes:
        details: The muscle and side that they name.
        above: The names that mean nothing here, above the muscle's folder if there is one.
        below: Such names below the muscle's folder.
    """

    details: Details = field(default_factory=Details)
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()


@dataclass(frozen=True)
class Group:
    """One muscle, with the positions (`members`) and the `names` of its recordings."""

    name: str
    details: Details
    members: list[int]
    names: list[str]
    warnings: list[str]


def place_of(folders: Sequence[str], stem: str) -> Place:
    known: dict[str, Any] = {}
    above: list[str] = []
    below: list[str] = []
    for folder in folders:
        if named := _muscle_in_folder(folder):
            known |= named
        elif side := side_of(folder):
            known["side"] = side
        elif folder != stem and not _SITE.fullmatch(folder):
            (below if "muscle" in known else above).append(folder)
    return Place(Details(**known), tuple(above), tuple(below))


def place_of_file(path: str | os.PathLike[str]) -> Place:
    """Of a file that is named by itself, only the folder that it lies in is read."""
    return Place(_muscle_in_folder(_folder_of(Path(path).expanduser()).name))


def patient_files(paths: Sequence[str | os.PathLike[str]]) -> tuple[dict[str, Place], list[str]]:
    """The files that `paths` name or hold, each with its place, and warnings."""
    places = {}
    found = []
    homes = set()
    skipped = 0
    warnings = []
    for path in paths:
        root = Path(path).expanduser()
        if not root.is_dir():
            place = place_of_file(path)
            places[os.fspath(path)] = place
            homes.add(_folder_of(root).parent if place.details else _folder_of(root))
            continue
        files, others = recordings_in(root)
        for manifest in (file for file in files if file.name == MANIFEST):
            _require_one_subject(manifest)
            warnings = [MANIFEST_NOT_USED]
        files = [file for file in files if file.name != MANIFEST]
        require(files, f"{path} holds no recordings. Name a folder that does.")
        skipped += len(others)
        for file in files:
            place = _place_below(root, file, among_several=len(paths) > 1)
            places[str(file)] = place
            found.append(place)
    _require_one_person(found, listing(paths))
    if len(homes) > 1:
        warnings.append(SEVERAL_FOLDERS)
    if skipped:
        warnings.append(f"Files that are not recordings were left out: {skipped}.")
    return places, warnings


def read_placed(file: str | Path, place: Place, options: ReadOptions) -> Recording:
    """Read a file, with the muscle and side of its folder in place of the header's."""
    given = given_details({"muscle": options.muscle, "side": options.side})
    for name, value in given.items():
        require(
            place.details.get(name, value) == value,
            f"{file} lies in a folder for the {name} {place.details.get(name)}, but {value} was "
            f"given. Leave out --{name}, or rename the folder.",
        )
    recording = read(file, *options)
    details, contradictions = overridden(recording.details, place.details)
    return replace(recording, details=details, warnings=(*recording.warnings, *contradictions))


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


def by_muscle(recordings: Sequence[Recording], places: Sequence[Place]) -> list[Group]:
    """Group by muscle, side and needle. A folder of unknown meaning is kept apart."""
    person, _ = person_of(recordings)
    unknown = [() if place.details.muscle else place.above for place in places]
    if len(set(unknown)) == 1 and not any(place.details.muscle for place in places):
        unknown = [()] * len(places)
    needles = {recording.details.needle for recording in recordings} - {None}
    only_needle = next(iter(needles)) if len(needles) == 1 else None
    members = defaultdict(list)
    for position, (recording, folder) in enumerate(zip(recordings, unknown, strict=True)):
        stated = recording.details
        members[stated.muscle, stated.side, stated.needle or only_needle, folder].append(position)
    titles = [
        " ".join(filter(None, [side, muscle or UNNAMED]))
        + (f" ({needle} needle)" if needle and len(needles) > 1 else "")
        for muscle, side, needle, _ in members
    ]
    return [
        Group(
            title,
            Details(muscle, side, needle, person.age, person.sex),
            positions,
            _numbered([Path(recordings[position].name).name for position in positions]),
            [NO_KNOWN_MUSCLE] if folder else [],
        )
        for title, ((muscle, side, needle, folder), positions) in zip(
            _numbered(titles), members.items(), strict=True
        )
    ]


def _folder_of(file: Path) -> Path:
    """Some archives give each record a folder of its own, which is passed over."""
    folder = Path(os.path.normpath(file.absolute())).parent
    return folder.parent if folder.name == file.stem else folder


def _muscle_in_folder(name: str) -> Details:
    details = details_from_folder_name(name)
    if not details and (marked := _MARKED_MUSCLE.fullmatch(name)):
        text = re.sub(r"[ _-]+", " ", marked[1]).lower()
        return Details(text if len(text) > 2 and not text.isdigit() else f"muscle {text}")
    return details


def _place_below(root: Path, file: Path, *, among_several: bool) -> Place:
    """The folder that was named is the patient's, unless it is a muscle's."""
    folders = file.relative_to(root).parts[:-1]
    place = place_of(folders, file.stem)
    root = Path(os.path.normpath(root.absolute()))
    is_muscle = not place.details.muscle and details_from_folder_name(root.name)
    if is_muscle or (among_several and not place_of([root.name], file.stem).above):
        place = place_of([root.name, *folders], file.stem)
        root = root.parent
    return replace(place, above=(str(root), *place.above)) if among_several else place


def _require_one_person(places: list[Place], named: str) -> None:
    in_muscles = [place for place in places if place.details.muscle]
    others = {place.above for place in places if not place.details.muscle and place.above}
    owners = {place.above for place in in_muscles}
    below = defaultdict(set)
    for place in in_muscles:
        if place.below:
            below[tuple(place.details.items())].add(place.below)
    # Beside folders of known muscles, another folder is taken for a further muscle.
    beside = all(owners & {other, other[:-1]} for other in others) if owners else len(others) <= 1
    require(
        beside and len(owners) <= 1 and all(len(names) <= 1 for names in below.values()),
        f"The folders of {named} seem to hold several people. Name one person's folder, laid out "
        "as PATIENT/MUSCLE/files. If they are one person's muscles, name each after its muscle, "
        "such as left_biceps, or muscle_NAME for one that is not known.",
    )


def _require_one_subject(manifest: Path) -> None:
    try:
        rows, _ = manifest_rows(manifest)
    except EmgdlError:  # it is not needed here
        return
    require(
        len({row.get("subject", "").casefold() for _, row in rows} - {""}) <= 1,
        f"{manifest} lists several people. Name one person's folder or files.",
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
