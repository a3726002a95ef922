"""A laboratory's own cohort: class/subject/files, or a manifest."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal

from pydantic import NonNegativeInt, PositiveFloat

from emgdl.cohorts.archives import SUFFIXES, unpacked
from emgdl.cohorts.base import OWN_COHORT, Cohort, Record
from emgdl.cohorts.names import bids_subject, class_key, folded, person_key
from emgdl.cohorts.simulator import CLASSES
from emgdl.errors import EmgdlError, listing, require
from emgdl.io import read, recordings_in
from emgdl.io.manifest import manifest_rows
from emgdl.io.manifest_details import manifest_details
from emgdl.io.manifest_options import row_options
from emgdl.recording import Recording
from emgdl.recording.details import DETAILS, Details, details_from_folder_name
from emgdl.settings import FROM_YAML, defaults, defaults_from
from emgdl.utils.storage import data_folder

UNKNOWN_SUBJECTS = (
    "Some records have no subject, so each counts as a person of its own. If any person gave "
    "several of them, the result may be optimistic."
)


@defaults_from("data", defaults("data", "folder"))
class Folder(Cohort):
    """A laboratory's own recordings, sorted into class/subject/files or listed in a manifest.

    Args:
        root: The folder, or a ZIP or TAR of it. A manifest.csv in it is used without being named.
            A subject's files may lie in a folder for each muscle, such as left_biceps.
        manifest: A CSV with path, label and subject, and optionally any of the next five and
            the details (muscle, side, needle, age, sex).
        fs: The sampling rate in Hz of files that do not state it.
        unit: Their unit, such as "uV".
        channel: The channel's name or position.
        block: Which block or sweep, from 0, or "all" to join consecutive sweeps.
        gain: The amplifier's gain, if the files hold the voltage after it. The manifest's
            columns override these five.
        stretches: Use only each file's stretches of contraction, as `predict` does.
        keep_columns: The manifest's other columns to copy into the results, such as ["hospital"].
            Name muscle or needle to keep their values that are not in the known lists.
    """

    shared_name = OWN_COHORT  # its `name` is its folder's, which may name a person
    needs_labels = True

    def __init__(
        self,
        *,
        root: Path | None = FROM_YAML,
        manifest: Path | None = FROM_YAML,
        fs: PositiveFloat | None = FROM_YAML,
        unit: str | None = FROM_YAML,
        channel: int | str | None = FROM_YAML,
        block: NonNegativeInt | Literal["all"] | None = FROM_YAML,
        gain: PositiveFloat | None = FROM_YAML,
        stretches: bool = FROM_YAML,
        keep_columns: list[str] | str | None = FROM_YAML,
    ) -> None:
        require(root or manifest, "data=folder needs data.root=FOLDER or data.manifest=FILE.csv.")
        require(
            not (manifest and _archive_stem(manifest)),
            f"data.manifest={manifest} is an archive, not a CSV. Name it with data.root.",
        )
        source = data_folder("folder", root or manifest)
        archive_stem = _archive_stem(source)
        if archive_stem:
            source = _top_folder(unpacked(source))
        if manifest and root and not manifest.is_file():
            manifest = source / manifest
        elif not manifest and (source.is_file() or (source / "manifest.csv").is_file()):
            manifest = source if source.is_file() else source / "manifest.csv"
        require(
            (manifest or source).exists(), f"{manifest or source} does not exist. Check the path."
        )
        require(
            manifest or not keep_columns,
            f"split.by or data.keep_columns names a manifest's columns, but {source} has no "
            "manifest.csv. Give data.manifest, or drop that setting.",
        )
        kept = [keep_columns] if isinstance(keep_columns, str) else keep_columns or []
        self.keep_columns = [name.strip().casefold() for name in kept]
        self.root = source if source.is_dir() else source.parent
        self.manifest = manifest
        self.name = archive_stem or self.root.resolve().name
        self.stretches = stretches
        self.options: dict[str, Any] = {
            "fs": fs,
            "unit": unit,
            "channel": channel,
            "block": block,
            "gain": gain,
        }

    def records(self) -> list[Record]:
        if self.manifest:
            rows = list(self._rows_from_manifest(self.manifest))
        else:
            rows = list(self._rows_from_folder() if self.needs_labels else self._unlabelled_rows())
        require(rows, f"{self.manifest or self.root} holds no recordings. See docs/data.md.")
        if not all(row["subject"] for row in rows):
            self.warnings += (UNKNOWN_SUBJECTS,)
        records = []
        spellings: dict[tuple[str, str], str] = {}
        for row in rows:
            # "Healthy" and "healthy " are one class, and "p01" and "P01" one person.
            label = spellings.setdefault(("label", class_key(row["label"])), row["label"])
            subject = spellings.setdefault(("subject", folded(row["subject"])), row["subject"])
            label = folded(label) if folded(label) in CLASSES else label
            own = row.get("options", {})
            details = row["details"]
            given = {key: details[key] for key in DETAILS if key in details}
            load = partial(_read, self.root / row["path"], **self.options | own | given)
            name = f"{row['path']} block {own['block']}" if "block" in own else row["path"]
            # Without a subject, at least the blocks of one file stay together.
            subject = subject or row["path"]
            records.append(
                Record(name, subject, label, load, examination=self.stretches, details=details)
            )
        return records

    def _rows_from_folder(self) -> Iterator[dict[str, Any]]:
        files, others = recordings_in(self.root)
        people: set[tuple[str, ...]] = set()
        for file in files:
            parts = file.relative_to(self.root).parts
            if len(parts) == 1:
                others.append(file)
                continue
            code = _subject_in(parts[1:])
            subject = code and f"{parts[0]}/{code}"
            if code:
                people.add((parts[0], code))
            in_folders = filter(None, map(details_from_folder_name, parts[2:-1]))
            details = next(in_folders, Details())
            path = "/".join(parts)
            yield {"path": path, "label": parts[0], "subject": subject, "details": details}
        if others:
            names = listing(file.relative_to(self.root) for file in others)
            self.warnings += (
                f"{len(others)} files are not recordings in a class's folder: {names}.",
            )
        classes = Counter(key for _, key in {(top, person_key(code)) for top, code in people})
        if repeated := {code for _, code in people if classes[person_key(code)] > 1}:
            self.warnings += (
                "Subjects named alike in several classes count as different people: "
                f"{listing(sorted(repeated))}. If they are one person, list the files in a "
                "manifest with a column muscle.",
            )

    def _unlabelled_rows(self) -> Iterator[dict[str, Any]]:
        """A top folder is a subject, unless the top folders are classes."""
        paths = [file.relative_to(self.root).parts for file in recordings_in(self.root)[0]]
        tops = {folded(parts[0]) for parts in paths if len(parts) > 1}
        if tops & set(CLASSES):
            yield from self._rows_from_folder()
            return
        for parts in paths:
            subject = _subject_in(parts)
            details = next(filter(None, map(details_from_folder_name, parts[1:-1])), Details())
            yield {"path": "/".join(parts), "label": "", "subject": subject, "details": details}

    def _rows_from_manifest(self, manifest: Path) -> Iterator[dict[str, Any]]:
        rows, warnings = manifest_rows(
            manifest, needs_labels=self.needs_labels, keep_columns=self.keep_columns
        )
        details, on_details = manifest_details(rows, self.keep_columns)
        self.warnings += (*warnings, *on_details)
        for (line, row), own in zip(rows, details, strict=True):
            where = f"{manifest}, line {line},"
            path = row["path"]
            require(
                path and (row.get("label") or not self.needs_labels),
                f"{where} lacks a path or a label. Fill it in.",
            )
            yield {
                "path": path if (self.root / path).exists() else _path_on_disk(self.root, path),
                "label": row.get("label", ""),
                "subject": _without_session(row.get("subject", ""))
                or bids_subject(path.replace("\\", "/")),
                "options": row_options(row, where),
                "details": own,
            }


def _subject_in(parts: tuple[str, ...]) -> str:
    """The first folder of a file's path, unless only a BIDS name further down gives the person."""
    folder = parts[0] if len(parts) > 1 else ""
    if folder and not folder.startswith("ses-"):
        return _without_session(folder)
    return bids_subject("/".join(parts)) or folder


def _without_session(code: str) -> str:
    return re.sub(r"(?i)^(sub-[a-z0-9]+)(_[a-z]+-[a-z0-9]+)+$", r"\1", code)


def _archive_stem(path: Path) -> str | None:
    """The name of an archive without its suffix, and None for anything else."""
    suffix = next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix)), None)
    return path.name[: -len(suffix)] if suffix and path.is_file() else None


def _top_folder(folder: Path) -> Path:
    """An archive often holds the cohort inside one folder, which is not a class."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX"))]
    return _top_folder(entries[0]) if len(entries) == 1 and entries[0].is_dir() else folder


def _read(path: Path, **options: Any) -> Recording:
    try:
        return read(path, **options)
    except EmgdlError as error:  # here the reader's options are config keys, not flags
        message = re.sub(
            r"--(fs|unit|channel|block) (?=\d|uV|all|decimal)", r"data.\1=", str(error)
        )
        raise EmgdlError(re.sub(r"--(fs|unit|channel|block|gain)\b", r"data.\1", message)) from None


def _path_on_disk(root: Path, path: str) -> str:
    """A path as it is on disk, if it was written on Windows or with accents composed otherwise."""
    forms = (unicodedata.normalize(form, path.replace("\\", "/")) for form in ("NFC", "NFD"))
    return next((form for form in forms if (root / form).exists()), path.replace("\\", "/"))
