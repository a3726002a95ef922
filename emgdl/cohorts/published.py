"""The public cohorts. docs/data.md credits them and describes their quirks."""

import math
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

import pooch
from pydantic import PositiveFloat

from emgdl.cohorts.archives import unpacked
from emgdl.cohorts.base import Cohort, Record
from emgdl.cohorts.simulator import CLASSES
from emgdl.errors import EmgdlError, listing, require
from emgdl.io import read
from emgdl.io.wfdb import comments, stated_details
from emgdl.recording import Recording
from emgdl.recording.details import Details
from emgdl.settings import FROM_YAML, defaults, defaults_from
from emgdl.utils.storage import data_folder


@defaults_from("data", defaults("data", "emgdb"))
class Emgdb(Cohort):
    """PhysioNet's "Examples of Electromyograms": one patient per class, downloaded on first use.

    Args:
        root: Its folder or archive. None is emgdb/ under EMGDL_DATA or the user's cache folder.
        duration_s: Use only the start of each record.
        repeats: Keep the ends of the two records that repeat themselves, which leaks.
        url: Where missing files are downloaded from.
        timeout_s: How long to wait for that server.
    """

    name = "emgdb"
    FIRST_COPY_S: ClassVar[dict[str, float]] = {"myopathy": 16.647, "neuropathy": 18.417}
    SHA256: ClassVar[dict[str, str]] = {
        "emg_healthy.dat": "4990f34f0ffb314f6ce70c1d2089b7ce41fa96d19fcd9fb334815ca5033966fd",
        "emg_myopathy.dat": "2c310a0f61843a5a5e906d413b6ff7f51370a91e516344af511c7fe6da9eaf7f",
        "emg_neuropathy.dat": "108c6c71d3792f3dba645539bd9241119fb4c6a3a0f3e515399694b072375dd5",
    }

    def __init__(
        self,
        *,
        root: Path | None = FROM_YAML,
        duration_s: PositiveFloat | None = FROM_YAML,
        repeats: bool = FROM_YAML,
        url: str = FROM_YAML,
        timeout_s: PositiveFloat = FROM_YAML,
    ) -> None:
        self.root = data_folder(self.name, root)
        self.duration_s = duration_s
        self.url = url.rstrip("/")
        self.timeout_s = timeout_s
        self.repeats = repeats
        if repeats:
            self.warnings = ("Two emgdb records repeat themselves, so even a time split leaks.",)

    def records(self) -> Iterator[Record]:
        if self.root.is_file():
            header = next(unpacked(self.root).rglob("emg_healthy.hea"), None)
            if header is None:
                raise EmgdlError(f"{self.root} holds no emgdb records. Check data.root.")
            self.root = header.parent
        files = [f"emg_{label}.{kind}" for label in CLASSES for kind in ("dat", "hea")]
        for file in files:
            if not (self.root / file).exists():
                self._download(file, files)
            require(
                file not in self.SHA256 or pooch.file_hash(self.root / file) == self.SHA256[file],
                f"{self.root / file} does not match PhysioNet's checksum. "
                "Move it away, and it will be downloaded again.",
            )
        for label in CLASSES:
            name = f"emg_{label}"
            load = partial(_start_of, self.root / f"{name}.hea", self._duration_s(label))
            yield Record(name, name, label, load, public_id=f"emgdb/{label}")

    def _duration_s(self, label: str) -> float | None:
        if self.repeats or label not in self.FIRST_COPY_S:
            return self.duration_s
        return min(self.duration_s or math.inf, self.FIRST_COPY_S[label])

    def _download(self, file: str, files: list[str]) -> None:
        print(f"Downloading {self.url}/{file}", file=sys.stderr)
        pooch.get_logger().setLevel("WARNING")
        fetch = pooch.HTTPDownloader(progressbar=True, timeout=self.timeout_s)
        try:
            pooch.retrieve(
                f"{self.url}/{file}", self.SHA256.get(file), file, self.root, downloader=fetch
            )
        except (OSError, ValueError) as error:
            cause = type(error).__name__ if isinstance(error, OSError) else "wrong checksum"
            missing = listing(name for name in files if not (self.root / name).exists())
            raise EmgdlError(
                f"{file} could not be downloaded ({cause}). "
                f"Fetch {missing} from {self.url}/ and put them in {self.root}."
            ) from None


@defaults_from("data", defaults("data", "emglab"))
class Emglab(Cohort):
    """EMGLAB N2001. The label comes from the file's name; the header's diagnosis is free text.

    Args:
        root: Its folder or archive. None is emglab/ under EMGDL_DATA or the user's cache folder.
        muscle: A code such as "BB", a name such as "biceps", or a list of them. None takes all.
        level: The level of contraction, "low" or "moderate". None takes both.
        duration_s: Use only the start of each record.
    """

    name = "emglab"
    NAME = re.compile(r"N2001(?P<subject>(?P<group>[CMA])\d\d)(?P<muscle>[A-Z]{2})\d+", re.I)

    def __init__(
        self,
        *,
        root: Path | None = FROM_YAML,
        muscle: str | list[str] | None = FROM_YAML,
        level: str | None = FROM_YAML,
        duration_s: PositiveFloat | None = FROM_YAML,
    ) -> None:
        self.root = data_folder(self.name, root)
        self.duration_s = duration_s
        self.muscles = [muscle] if isinstance(muscle, str) else muscle
        self.level = level and level.lower()

    def records(self) -> list[Record]:
        records = []
        seen = set()
        for path, name in _matching(self, "*.hea", "EMGLAB N2001 from emglab.net"):
            header = comments(path)
            code = name["muscle"].lower()
            muscle = header.get("muscle", "").lower()
            level = header.get("level", "").lower()
            details = stated_details(path)
            known_level = level if level in ("low", "moderate") else "unknown"
            seen.add(f"{code.upper()} ({details.muscle or 'unknown'}) at level {known_level}")
            if self.level in (None, level) and self._is_wanted(code, muscle):
                label = CLASSES["CMA".index(name["group"].upper())]
                load = partial(_start_of, path, self.duration_s)
                subject = name["subject"].upper()
                public_id = f"emglab/{subject}"
                records.append(
                    Record(path.stem, subject, label, load, public_id=public_id, details=details)
                )
        require(
            records,
            f"No record in {self.root} has data.muscle={self.muscles} and data.level={self.level}. "
            f"It holds: {listing(sorted(seen))}.",
        )
        return records

    def _is_wanted(self, code: str, muscle: str) -> bool:
        wanted = [name.lower() for name in self.muscles or [code]]
        return code in wanted or any(name in muscle for name in wanted if len(name) > len(code))


@defaults_from("data", defaults("data", "mendeley"))
class Mendeley(Cohort):
    """Messekher et al. (2023). The files hold µV at 32,768 Hz, and state neither.

    Args:
        root: Its folder or archive. None is mendeley/ under EMGDL_DATA or the user's cache folder.
        muscle: "biceps" or "deltoid". None takes both.
    """

    name = "mendeley"
    NAME = re.compile(
        r"EMG[ _]*\d+[ _]+(?P<subject>\d+)[ _]*(?P<side>[LR])(?P<muscle>[BD])[ _]*"
        r"(?P<group>Hea|Myo|Neu).*",
        re.I,
    )

    def __init__(
        self,
        *,
        root: Path | None = FROM_YAML,
        muscle: Literal["biceps", "deltoid"] | None = FROM_YAML,
    ) -> None:
        self.root = data_folder(self.name, root)
        self.muscle = muscle

    def records(self) -> Iterator[Record]:
        for path, name in _matching(self, "*.asc", "doi:10.17632/543xpjycj9.1"):
            if self.muscle is None or self.muscle.startswith(name["muscle"].lower()):
                label = next(label for label in CLASSES if label.startswith(name["group"].lower()))
                subject = f"{label}{int(name['subject']):02}"  # numbers restart in each class
                muscle = "biceps" if name["muscle"].upper() == "B" else "deltoid"
                side = "left" if name["side"].upper() == "L" else "right"
                load = partial(read, path, fs=32768, unit="uV", muscle=muscle, side=side)
                stamp = (path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)
                public_id = f"mendeley/{subject}"
                details = Details(muscle, side)
                yield Record(
                    path.stem, subject, label, load, stamp, public_id=public_id, details=details
                )


def _matching(
    cohort: Emglab | Mendeley, pattern: str, source: str
) -> list[tuple[Path, re.Match[str]]]:
    root = unpacked(cohort.root) if cohort.root.is_file() else cohort.root
    paths = sorted(p for p in root.rglob("[!.]*") if p.suffix.lower() == pattern[1:])
    names = {path: cohort.NAME.fullmatch(path.stem) for path in paths}
    require(
        any(names.values()),
        f"{cohort.root} holds no {cohort.name} records ({pattern}). Download {source}, and put it "
        "there or name its folder or archive with data.root.",
    )
    if unrecognised := [path.name for path, name in names.items() if not name]:
        cohort.warnings = (
            f"{len(unrecognised)} files were left out, as their names give no subject and class: "
            f"{listing(unrecognised)}.",
        )
    return [(path, name) for path, name in names.items() if name]


def _start_of(path: Path, duration_s: float | None) -> Recording:
    recording = read(path)
    stop = None if duration_s is None else round(duration_s * recording.fs)
    return replace(recording, signal=recording.signal[:stop])
