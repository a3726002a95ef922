"""Reading recordings. Each format's reader says what its file holds; `settle` does the rest."""

import os
from pathlib import Path

from emgdl.errors import EmgdlError, listing, require
from emgdl.io.channel import MAX_BYTES, Choice
from emgdl.io.settle import settle
from emgdl.io.wfdb import find_header, read_wfdb
from emgdl.recording import Recording

READERS = {
    ".hea": read_wfdb,
}


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    unit: str | None = None,
    channel: Choice = None,
) -> Recording:
    """Read one channel of a file, in mV.

    `fs` (Hz) and `unit` ("uV", or a scale for raw counts such as "0.0001mV") are required where
    the file does not state them. `channel` is a name, or a position from 0.
    """
    name = os.fspath(path)
    try:
        file = _locate(Path(name).expanduser())
        return settle(READERS[file.suffix.lower()](file, channel), name, fs, unit)
    except EmgdlError as error:
        raise EmgdlError(f"{name} {error}") from None
    except OSError as error:
        cause = error.strerror or error
        raise EmgdlError(
            f"{name} cannot be read: {cause}. Check the file and its access."
        ) from None
    except Exception as error:  # the formats' libraries raise many kinds on damaged bytes
        raise EmgdlError(
            f"{name} is damaged, or is not the kind of file that its name says "
            f"({type(error).__name__}: {error}). Copy or export it again."
        ) from error


def _locate(path: Path) -> Path:
    if not (path.suffix.lower() in READERS and path.is_file()):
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
