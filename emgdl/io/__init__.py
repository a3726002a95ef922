"""Reading recordings. Each format has a reader, and `reconcile` checks and converts its result."""

import math
import os
import re
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple

from emgdl.errors import OUT_OF_MEMORY, EmgdlError, is_out_of_memory, listing, require
from emgdl.io.binary import read_npy, read_wav
from emgdl.io.channel import MAX_BYTES, BlockChoice, Choice, Picker
from emgdl.io.edf import read_edf
from emgdl.io.excel import read_excel
from emgdl.io.exports import read_matlab, read_text
from emgdl.io.exports.biopac import read_acq
from emgdl.io.exports.spike2 import read_smr
from emgdl.io.header_details import with_channel_name
from emgdl.io.reconcile import reconcile
from emgdl.io.wfdb import find_header, read_wfdb
from emgdl.recording import Recording, Source
from emgdl.recording.details import DETAILS, given_details, overridden

READERS = {
    ".hea": read_wfdb,
    **dict.fromkeys([".csv", ".tsv", ".txt", ".asc", ".lvm"], read_text),
    ".mat": read_matlab,
    ".edf": read_edf,
    ".bdf": read_edf,
    ".wav": read_wav,
    ".npy": read_npy,
    ".smr": read_smr,
    ".acq": read_acq,
    **dict.fromkeys([".xlsx", ".xlsm", ".xls"], read_excel),
}
_BIDS_SIDECAR = re.compile(
    r"(participants|(sub|ses|task)-.*_(channels|electrodes|events|scans|sessions|beh))\.tsv", re.I
)


class ReadOptions(NamedTuple):
    """The arguments of `read` that follow the path."""

    fs: float | None = None
    unit: str | None = None
    channel: Choice = None
    block: BlockChoice = None
    gain: float | None = None
    muscle: str | None = None
    side: str | None = None
    needle: str | None = None
    age: int | None = None
    sex: str | None = None


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    unit: str | None = None,
    channel: Choice = None,
    block: BlockChoice = None,
    gain: float | None = None,
    muscle: str | None = None,
    side: str | None = None,
    needle: str | None = None,
    age: int | None = None,
    sex: str | None = None,
) -> Recording:
    """Read one channel of a file, as a `Recording` in mV.

    Args:
        path: A WFDB, EDF, MATLAB, WAV, NPY, Excel or text file, or a recorder's export.
        fs: The sampling rate in Hz. It is required where the file does not state it.
        unit: "V", "mV", "uV", or one raw count's size, such as "0.0001mV". Likewise required.
        channel: A name, or a position from 0. It is required unless one is marked as EMG.
        block: Which of several blocks, sweeps or sheets to read, from 0. "all" joins consecutive
            sweeps, unless the file shows a gap between them.
        gain: The amplifier's gain, if the file holds the voltage after it. It is divided out.
        muscle: Such as "biceps". This and the next four go into `Recording.details`. Each replaces
            what the header states, with a warning if that differs.
        side: "left" or "right".
        needle: Such as "concentric" or "monopolar".
        age: In years.
        sex: "female" or "male".
    """
    name = os.fspath(path)
    given = given_details(dict(zip(DETAILS, (muscle, side, needle, age, sex), strict=True)))
    try:
        file = _locate(Path(name).expanduser())
        require(
            block in (None, "all") or (isinstance(block, Integral) and block >= 0),
            f"cannot be read with block={block!r}. Give --block as a whole number from 0, or all.",
        )
        require(
            gain is None or (isinstance(gain, Real) and 0 < gain < math.inf and gain is not True),
            f"cannot be read with gain={gain!r}. Give --gain as a factor above 0, e.g. 1000.",
        )
        pick = Picker(channel, block)
        kind = file.suffix.lower()
        found = READERS[kind](file, pick)
        if not pick.blocks:
            pick.block([len(found.values)])
        recording = reconcile(found, name, fs, unit, gain)
        form = "WFDB" if kind == ".hea" else kind[1:].upper()
        form = f"{pick.maker} {form}" if pick.maker else form
        unit = unit or found.unit or ""
        position = 0 if block == "all" else block or 0
        source = Source(form, unit, pick.names, pick.chosen, pick.blocks, position)
        stated = with_channel_name(found.details, pick.names[pick.chosen] if pick.names else "")
        details, contradictions = overridden(stated, given)
        warnings = (*recording.warnings, *contradictions)
        return replace(recording, source=source, details=details, warnings=warnings)
    except EmgdlError as error:
        raise EmgdlError(f"{name} {error}") from None
    except Exception as error:  # the formats' libraries raise many kinds on damaged bytes
        if is_out_of_memory(error):
            raise EmgdlError(f"{name} {OUT_OF_MEMORY}") from None
        if isinstance(error, OSError) and error.errno:
            raise EmgdlError(f"{name} cannot be read: {error.strerror}. Check its path.") from None
        raise EmgdlError(
            f"{name} is damaged, or is not the kind of file that its name says "
            f"({type(error).__name__}: {error}). Copy or export it again."
        ) from error


def as_recording(
    given: Recording | str | os.PathLike[str], options: ReadOptions, function: str
) -> Recording:
    """The argument of a public function that takes a file or a Recording."""
    if isinstance(given, Recording):
        require(
            options == ReadOptions(),
            "fs, unit, gain, channel and block apply to files. "
            "A Recording is already one channel in mV, and has its own details.",
        )
        return given
    require(
        isinstance(given, str | os.PathLike),
        f"{function} takes a path or a Recording. Wrap an array: emgdl.Recording(mv, fs).",
    )
    return read(given, *options)


def recordings_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The recordings below a folder, and the other files, except hidden and signal files."""
    found = [
        Path(parent, name)
        for parent, _, names in os.walk(folder, followlinks=True)
        for name in names
        if not any(
            part.startswith((".", "__MACOSX"))
            for part in Path(parent, name).relative_to(folder).parts
        )
    ]
    files = [
        file for file in sorted(found) if file.suffix.lower() == ".hea" or not find_header(file)
    ]
    recordings = [file for file in files if _is_recording(file)]
    others = [file for file in files if not _is_recording(file)]
    return recordings, others


def _is_recording(file: Path) -> bool:
    if file.suffix.lower() not in READERS or _BIDS_SIDECAR.fullmatch(file.name):
        return False
    # Recordings in BIDS lie in the subjects' folders, so these hold only descriptions.
    home = file.parent.parent if file.parent.name == "phenotype" else file.parent
    is_description = file.suffix == ".tsv" or file.stem in ("README", "CHANGES", "LICENSE")
    return not (is_description and (home / "dataset_description.json").is_file())


def _locate(path: Path) -> Path:
    if not (path.suffix.lower() == ".hea" and path.is_file()):
        path = find_header(path) or path
    require(path.exists(), "does not exist. Check the path.")
    require(path.is_file(), "is not a file. Name a recording.")
    require(
        path.suffix.lower() in READERS,
        f"is not of a kind that can be read: {listing(READERS)}. Export it as one of these; "
        "a WFDB signal file needs its .hea beside it.",
    )
    size = path.stat().st_size
    require(size, "is empty. Copy or export it again.")
    require(size <= MAX_BYTES, f"is larger than the limit of {MAX_BYTES >> 30} GiB. Split it.")
    return path
