"""Writing a recording as CSV or WFDB, in forms that `read` takes without options."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from emgdl.errors import require
from emgdl.recording import Recording
from emgdl.utils import storage

ROWS_AT_ONCE = 1 << 18


def files_of(path: Path) -> list[Path]:
    """The files that writing to `path` creates."""
    if path.suffix.lower() == ".csv":
        return [path]
    require(
        path.suffix.lower() in (".hea", ".dat"),
        f"{path} is neither CSV nor WFDB. End its name in .csv or .hea.",
    )
    require(
        re.fullmatch(r"[-\w]+", path.stem, re.ASCII),
        f"{path} is not a WFDB record name. Use only letters, digits, - and _, or write a .csv.",
    )
    return [path.with_suffix(".dat"), path.with_suffix(".hea")]


def write(recording: Recording, path: Path) -> None:
    files = files_of(path)
    if len(files) == 1:
        _write_csv(recording, path)
    else:
        _write_wfdb(recording, files)


def _write_csv(recording: Recording, path: Path) -> None:
    with storage.atomic(path) as partial, partial.open("w", newline="") as file:
        file.write("time (s),EMG (mV)\n")
        for first in range(0, len(recording.signal), ROWS_AT_ONCE):
            rows = enumerate(recording.signal[first : first + ROWS_AT_ONCE].tolist(), first)
            file.writelines(f"{i / recording.fs:.9f},{mv:.8g}\n" for i, mv in rows)


def _write_wfdb(recording: Recording, files: list[Path]) -> None:
    import wfdb

    # A power of ten that fits the signal into 24 bits, where it keeps float32's precision.
    gain = 10.0 ** min(12, np.floor(np.log10(8e6 / max(np.abs(recording.signal).max(), 1e-9))))
    counts = np.round(recording.signal.astype(float) * gain).astype(np.int32)[:, None]
    fields = {"fmt": ["32"], "adc_gain": [float(gain)], "baseline": [0], "d_signal": counts}
    with TemporaryDirectory() as folder:
        wfdb.wrsamp(files[0].stem, recording.fs, ["mV"], ["EMG"], write_dir=folder, **fields)
        storage.write_all({file: Path(folder, file.name).read_bytes() for file in files})
