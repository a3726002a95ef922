"""What a patient's folders say of each file's muscle, and whether they are one person's."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from emgdl.errors import EmgdlError, listing, require
from emgdl.io import ReadOptions, read, recordings_in
from emgdl.io.manifest import manifest_rows
from emgdl.recording import Recording
from emgdl.recording.details import Details, details_from_folder_name, given_details, overridden
from emgdl.recording.vocabulary import muscle_name, side_in, side_of, words_of

SEVERAL_FOLDERS = "The files come from different folders. Check that they are one person's."
ONE_PERSON = "If they are one person's, pass --one-person (in Python, one_person=True)."
MANIFEST = "manifest.csv"
MANIFEST_NOT_USED = "A manifest is read only in training, so its details are not used here."
_MARKED_MUSCLE = re.compile(r"muscle(?:[ _-]+|(?=\d))(.+)", re.I)
_LETTERED_CODE = re.compile(r"^[A-Za-z]{1,3}\d\d")  # as in M01_biceps or TB01
_SITE = re.compile(r"(site|insertion)[ _-]*(\d{1,3}|[a-z])", re.I)
# The suffixes of files that are surely no recording in a format that cannot be read.
_DOCUMENT = re.compile(
    r"|\.(pdf|docx?|rtf|odt|pptx?|md|html?|json|xml|ya?ml|png|jpe?g|gif|bmp|tiff?|svg|eaf|ini|db|"
    r"log|tsv|txt|lnk|url)",
    re.I,
)


class FolderContradiction(EmgdlError):
    """An option contradicts the name of a folder."""


@dataclass(frozen=True)
class Place:
    """The details in the names of a file's folders.

    Attributes:
        details: The muscle and side that they name.
        above: The unrecognised names, above the muscle's folder if there is one.
        below: Such names below the muscle's folder.
        folder: All the names but those of sites. Files in different ones are never one muscle.
        label: The name of the muscle's folder, if there is one.
        file: The file's own name, if it may be shown.
    """

    details: Details = field(default_factory=Details)
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    folder: tuple[str, ...] = ()
    label: str = ""
    file: str = ""


class PatientFiles(NamedTuple):
    places: dict[str, Place]  # by file
    warnings: list[str]
    without_recordings: list[Place]  # of files that may be recordings, but cannot be read


def place_of(folders: Sequence[str], file: Path) -> Place:
    folders = list(folders)
    if folders and _is_folder_of_one_record(folders[-1], file):
        folders.pop()
    if folders and _SITE.fullmatch(folders[-1]):
        folders.pop()
    last = max((k for k, name in enumerate(folders) if _muscle_in_folder(name)), default=None)
    if last is None:
        sides = [side for folder in folders if (side := _side_in_folder(folder))]
        above = tuple(folder for folder in folders if not side_of(folder))
        return Place(Details(side=sides[-1] if sides else None), above, folder=tuple(folders))
    label = folders[last]
    below = []
    for folder in folders[last + 1 :]:
        has_meaning = not folder.isdigit() and details_from_folder_name(f"{label} {folder}")
        if has_meaning:  # such as paraspinal/L5 or biceps/left
            label = f"{label} {folder}"
        else:
            below.append(folder)
    details = _muscle_in_folder(label)
    sides = [side for folder in folders if (side := side_of(folder))]
    details = replace(details, side=details.side or (sides[-1] if sides else None))
    above = tuple(folder for folder in folders[:last] if not side_of(folder))
    return Place(details, above, tuple(below), tuple(folders), label)


def place_of_file(path: str | os.PathLike[str]) -> Place:
    """Of a file that is named by itself, only the folder that it lies in is read."""
    folder = _folder_of(Path(path).expanduser())
    return Place(_muscle_in_folder(folder.name), folder=(str(folder),))


def patient_files(
    paths: Sequence[str | os.PathLike[str]], *, one_person: bool = False
) -> PatientFiles:
    """The files that `paths` name or hold. With `one_person`, no layout is refused."""
    places = {}
    found = []
    other_files = []
    file_folders = set()
    warnings = []
    for path in paths:
        root = Path(path).expanduser()
        if not root.is_dir():
            place = place_of_file(path)
            places[os.fspath(path)] = replace(place, file=root.name)
            file_folders.add(_folder_of(root).parent if place.details else _folder_of(root))
            continue
        files, others = recordings_in(root)
        for manifest in (file for file in files if file.name == MANIFEST):
            if not one_person:
                _require_one_subject(manifest)
            warnings = [MANIFEST_NOT_USED]
        files = [file for file in files if file.name != MANIFEST]
        require(files, f"{path} holds no recordings. Name a folder that does.")
        other_files += [(f, _place_below(root, f, among_several=len(paths) > 1)) for f in others]
        for file in files:
            place = _place_below(root, file, among_several=len(paths) > 1)
            places[str(file)] = replace(place, file=file.name)
            found.append(place)
    require(
        one_person or not seem_several_people(found),
        f"The folders of {listing(paths)} seem to hold several people. Name one person's folder, "
        "laid out as PATIENT/MUSCLE/files, with names such as left_biceps, or muscle_NAME for one "
        f"that is not known. {ONE_PERSON}",
    )
    if len(file_folders) > 1 and not one_person:
        warnings.append(SEVERAL_FOLDERS)
    if other_files:
        warnings.append(f"Files that are not recordings were left out: {len(other_files)}.")
    used = {place.folder for place in found}
    unread = [
        replace(place, file=file.name if _may_be_shown(file, place) else "")
        for file, place in other_files
        if not _DOCUMENT.fullmatch(file.suffix)
        or (place.details.muscle and place.folder not in used)
    ]
    return PatientFiles(places, warnings, unread)


def read_placed(file: str | Path, place: Place, options: ReadOptions) -> Recording:
    """Read a file, with the muscle and side of its folder in place of the header's."""
    given = given_details({"muscle": options.muscle, "side": options.side})
    for name, value in given.items():
        if place.details.get(name, value) != value:
            raise FolderContradiction(
                f"{file} lies in a folder for the {name} {place.details.get(name)}, but {value} "
                f"was given. Leave out --{name}, or rename the folder."
            )
    recording = read(file, *options)
    details, contradictions = overridden(
        recording.details, place.details, "is in the folder's name"
    )
    return replace(recording, details=details, warnings=(*recording.warnings, *contradictions))


def _may_be_shown(file: Path, place: Place) -> bool:
    """A letter, or an archive beside the muscles' folders, is often named after the patient."""
    return bool(place.details.muscle) and not _DOCUMENT.fullmatch(file.suffix)


def _side_in_folder(name: str) -> str | None:
    """A lone letter beside unknown words may be someone's initial."""
    is_clear = side_of(name) or muscle_name(name).muscle or {"left", "right"} & {*words_of(name)}
    return side_in(name) if is_clear else None


def _folder_of(file: Path) -> Path:
    folder = Path(os.path.normpath(file.absolute())).parent
    return folder.parent if _is_folder_of_one_record(folder.name, file) else folder


def _is_folder_of_one_record(name: str, file: Path) -> bool:
    """Archives of WFDB give each numbered record a folder, which is ignored."""
    is_numbered = name.isdigit() or (file.suffix.lower() == ".hea" and re.search(r"\d", name))
    has_meaning = _muscle_in_folder(name) or muscle_name(f"paraspinal {name}").portion
    return bool(name == file.stem and is_numbered and not has_meaning)


def _muscle_in_folder(name: str) -> Details:
    details = details_from_folder_name(name)
    if not details and (marked := _MARKED_MUSCLE.fullmatch(name)):
        text = re.sub(r"[ _-]+", " ", marked[1]).lower()
        return Details(text if len(text) > 2 and not text.isdigit() else f"muscle {text}")
    return details


def _place_below(root: Path, file: Path, *, among_several: bool) -> Place:
    """The folder that was named is the patient's, unless it is a muscle's."""
    folders = file.relative_to(root).parts[:-1]
    place = place_of(folders, file)
    root = Path(os.path.normpath(root.absolute()))
    is_muscle = not place.details.muscle and details_from_folder_name(root.name)
    if is_muscle or (among_several and not place_of([root.name], file).above):
        place = place_of([root.name, *folders], file)
        root = root.parent
    if not among_several:
        return place
    return replace(place, above=(str(root), *place.above), folder=(str(root), *place.folder))


def seem_several_people(places: list[Place]) -> bool:
    in_muscles = [place for place in places if place.details.muscle]
    others = {place.above for place in places if not place.details.muscle and place.above}
    parents = {place.above for place in in_muscles}
    below = defaultdict(set)
    for place in in_muscles:
        if place.below:
            below[place.label].add(place.below)
    # Beside folders of known muscles, another folder is taken for a further muscle.
    beside = all(parents & {other, other[:-1]} for other in others) if parents else len(others) <= 1
    if not beside or len(parents) > 1 or any(len(names) > 1 for names in below.values()):
        return True
    labels = {place.label for place in in_muscles}
    unknown = {other[-1] for other in others if other not in parents}
    # As in JS/ AH/ MK/, where AH only happens to be a muscle.
    if (
        unknown
        and labels
        and all(muscle_name(label).abbreviated and not side_in(label) for label in labels)
    ):
        return True
    codes = Counter(filter(None, map(_muscle_beside_code, labels | unknown)))
    return any(count > 1 for count in codes.values())


def _muscle_beside_code(name: str) -> tuple[str | None, ...] | None:
    """The muscle, if the rest of the name may be a person's code, as in p01_biceps or TB01."""
    found = muscle_name(name)
    is_subject = found.portion in ("S1", "S2", "S3", "S4", "S5")  # or a sacral root
    if is_subject and "paraspinal" not in str(found.muscle):
        return found.muscle, None, side_in(name)
    numbers = [] if found.portion else [word for word in words_of(name) if word.isdigit()]
    if found.muscle and numbers and _LETTERED_CODE.search(name):
        return (None if found.abbreviated else found.muscle,)
    is_code = numbers and (found.abbreviated or name[0].isdigit() or len(numbers[0]) > 2)
    has_code = found.muscle and (found.others or is_code)
    return (found.muscle, found.portion, side_in(name)) if has_code else None


def _require_one_subject(manifest: Path) -> None:
    try:
        rows, _ = manifest_rows(manifest)
    except EmgdlError:  # it is not needed here
        return
    require(
        len({row.get("subject", "").casefold() for _, row in rows} - {""}) <= 1,
        f"{manifest} lists several people. Name one person's folder or files. {ONE_PERSON}",
    )
