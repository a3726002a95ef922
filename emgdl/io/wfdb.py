"""WFDB records. The `wfdb` package decodes packed samples, under a header rewritten to suit it.

Otherwise it reads µV as V, assumes a missing gain or rate, turns clipped samples into NaN
and fails on names with a dot or a space.
"""

import re
import shutil
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import numpy as np

from emgdl.errors import EmgdlError, require
from emgdl.io.channel import Channel, Picker, check_size, check_whole
from emgdl.io.encoding import decode
from emgdl.io.header_details import from_lines
from emgdl.recording.details import Details

_NUMBER = r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?|\d+\."
_RECORD = re.compile(rf"\s+(?P<signals>\d+)(?:\s+(?P<fs>{_NUMBER})(?:/\S+)?(?:\s+(?P<n>\d+).*)?)?")
_SIGNAL = re.compile(
    r"(?P<file>.+?\.\w+|\S+)\s+(?P<layout>(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?"
    rf"(?:\+(?P<offset>\d+))?)(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d+)\))?"
    r"(?:/(?P<unit>\S*))?(?P<numbers>(?:\s+-?\d+){0,5})(?:\s+(?P<name>.*))?)?"
)
# Bits of a sample, and bytes that it takes in the file (0 where that varies).
_FORMATS = {
    "8": (32, 1), "16": (16, 2), "24": (24, 3), "32": (32, 4), "61": (16, 2), "80": (8, 1),
    "160": (16, 2), "212": (12, 3 / 2), "310": (10, 4 / 3), "311": (10, 4 / 3),
    "508": (8, 0), "516": (16, 0), "524": (24, 0),
}  # fmt: skip
_PLAIN = {"16": "<i2", "32": "<i4", "61": ">i2"}  # NumPy reads these


def find_header(path: Path) -> Path | None:
    """The header that goes with a signal file or a bare record name."""
    stems = [path.name, path.stem] if path.is_file() else [path.name]
    headers = (path.parent / f"{stem}{suffix}" for stem in stems for suffix in (".hea", ".HEA"))
    found = next((header for header in headers if header.is_file()), None)
    if found and path.is_file():  # some other file may share the record's name
        lines = found.read_bytes().decode(errors="replace").casefold().splitlines()
        named = re.compile(rf"\s*(\S*[/\\])?{re.escape(path.name.casefold())}")
        return found if any(map(named.match, lines)) else None
    return found


def comments(header: Path) -> dict[str, str]:
    """The header's `# key: value` lines."""
    lines = (
        re.match(r"\s*#([^:]+):(.*)", line) for line in decode(header.read_bytes()).splitlines()
    )
    return {line[1].strip().lower(): line[2].strip() for line in lines if line}


def stated_details(header: Path) -> Details:
    """The details in the header's comments."""
    lines = map(str.strip, decode(header.read_bytes()).splitlines())
    return from_lines(line for line in lines if line.startswith("#"))


def read_wfdb(header: Path, pick: Picker) -> Channel:
    record, signals = _parse(header)
    chosen = signals[pick([signal["name"] or "" for signal in signals])]
    counts = _counts(header, record, signals, chosen)
    numbers = list(map(int, (chosen["numbers"] or "").split()))
    _, zero, initial, checksum, *_ = [*numbers, 0, 0, 0, 0]
    if chosen["format"] == "8":  # it holds differences, from the initial value or else the zero
        counts = counts + np.float64(initial if len(numbers) > 2 else zero)
    warnings = []
    if checksum and (int(counts.sum(dtype=np.float64)) - checksum) % 65536:
        warnings.append("The samples do not match the header's checksum; they may be damaged.")
    counts = counts[int(chosen["skew"] or 0) * int(chosen["per_frame"] or 1) :]
    rail = 2 ** (_FORMATS[chosen["format"]][0] - 1)
    gain = float(chosen["gain"] or 0)  # without one, the record is in raw counts
    return Channel(
        (counts - np.float64(chosen["baseline"] or zero)) / (gain or 1),
        fs=float(record["fs"]) * int(chosen["per_frame"] or 1) if record["fs"] else None,
        unit=(chosen["unit"] or "mV") if gain else None,
        unit_is_assumed=not chosen["unit"],
        clipped=int(np.count_nonzero((counts == -rail) | (counts == rail - 1))),
        warnings=warnings,
        details=stated_details(header),
    )


def _parse(header: Path) -> tuple[re.Match[str], list[re.Match[str]]]:
    require(header.stat().st_size < 1 << 24, "is too large for a WFDB header. Check the file.")
    lines = [line.strip(" \t\x1a") for line in decode(header.read_bytes()).splitlines()]
    first, *rest = [line for line in lines if line and not line.startswith("#")] or [""]
    name = header.stem if first.startswith(f"{header.stem} ") else re.split(r"\s", first)[0]
    require(
        not re.search(r"/\d+$", name) or name.endswith(f"/{header.stem}"),
        "is a multi-segment record. Read its segments one by one.",
    )
    record = _RECORD.fullmatch(first, len(name))
    if not record or int(record["signals"]) > len(rest):
        raise EmgdlError(f"is not a whole WFDB header: it starts {first[:60]!r}. Copy it again.")
    signals = []
    for line in rest[: int(record["signals"])]:
        signal = _SIGNAL.fullmatch(line)
        if not signal or signal["format"] not in _FORMATS:
            raise EmgdlError(f"has a signal line that is not WFDB: {line[:60]!r}. Correct it.")
        signals.append(signal)
    return record, signals


def _counts(
    header: Path, record: re.Match[str], signals: list[re.Match[str]], chosen: re.Match[str]
) -> np.ndarray:
    file = header.parent / chosen["file"]
    if not file.is_file():  # the header may name the folder that it was written to
        wanted = PureWindowsPath(chosen["file"]).name.casefold()
        file = next((p for p in header.parent.iterdir() if p.name.casefold() == wanted), file)
    require(file.is_file(), f"needs its signal file {chosen['file']}. Put it beside the header.")
    together = [signal for signal in signals if signal["file"] == chosen["file"]]
    frame_bytes = _FORMATS[chosen["format"]][1] * sum(int(s["per_frame"] or 1) for s in together)
    frames = int(record["n"] or 0)
    if frame_bytes:
        held = int(max(0, file.stat().st_size - int(chosen["offset"] or 0)) / frame_bytes + 1e-6)
        check_whole(frames, held, f"samples in {file.name}")
        frames = frames or held
    require(frames, f"has no samples in {file.name}. Copy it again.")
    check_size(frames * int(chosen["per_frame"] or 1))
    if chosen["format"] not in _PLAIN:
        return _unpacked(file, frames, together, together.index(chosen))
    widths = [int(signal["per_frame"] or 1) for signal in together]
    k = together.index(chosen)
    offset = int(chosen["offset"] or 0)
    shape = (frames, sum(widths))
    table = np.memmap(file, _PLAIN[chosen["format"]], "r", offset, shape)
    return np.array(table[:, sum(widths[:k]) : sum(widths[: k + 1])], np.int32).ravel()


def _unpacked(file: Path, frames: int, signals: list[re.Match[str]], k: int) -> np.ndarray:
    import wfdb  # slow to import

    with TemporaryDirectory() as folder:
        # Given a skew, it would pad the signal with values that look clipped.
        layouts = (re.sub(r":\d+", "", signal["layout"]) for signal in signals)
        lines = [f"r {len(signals)} 1 {frames}", *(f"r.dat {layout}" for layout in layouts)]
        Path(folder, "r.hea").write_text("\n".join(lines))
        try:
            Path(folder, "r.dat").symlink_to(file.resolve())
        except OSError:  # Windows reserves links for administrators
            shutil.copyfile(file, Path(folder, "r.dat"))
        options = {"physical": False, "smooth_frames": False, "return_res": 32}
        return wfdb.rdrecord(f"{folder}/r", channels=[k], **options).e_d_signal[0]
