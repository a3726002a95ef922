"""EDF and BDF files. edfio parses the header, and only the chosen signal's samples are loaded."""

import math
import re
import warnings
from pathlib import Path

import edfio
import numpy as np

from emgdl.errors import EmgdlError, require
from emgdl.io.channel import Channel, Picker, check_size, check_whole, is_emg
from emgdl.io.encoding import encoding_of
from emgdl.io.header_details import from_edf
from emgdl.io.timebase import roundest

TEXT_BYTES = 104  # of each signal's label, transducer and unit, which precede all numbers
SHIFT_JIS_MICROVOLTS = b"\x83\xcaV"
ANNOTATIONS = "DF annotations"  # in lower case, edfio lists them among the signals


def read_edf(path: Path, pick: Picker) -> Channel:
    header = _header_bytes(path)
    edf = _parsed(header)
    width = 3 if header.startswith(b"\xffBIOSEMI") else 2
    sizes = [signal.samples_per_data_record * width for signal in edf.signals]
    require(min(sizes) >= 0, "is damaged: a signal has no number of samples. Copy it again.")
    records, cautions = _records(path, len(header), sum(sizes), _number(header[236:244]))
    stored = np.split(records, np.cumsum(sizes)[:-1], axis=1)  # each signal's (records, bytes)
    notes = [k for k, signal in enumerate(edf.signals) if signal.label.endswith(ANNOTATIONS)]
    others = [k for k in range(len(sizes)) if k not in notes]
    position = others[_chosen([edf.signals[k] for k in others], pick)]
    signal = edf.signals[position]
    content = stored[position]
    samples = signal.samples_per_data_record
    fs = roundest(signal.sampling_frequency, 1e-9)
    if edf.reserved[:5].endswith("+D"):
        require(notes and fs, "is discontinuous, but gives no times. Export it again.")
        blocks = np.split(content, _restarts(stored[notes[0]], edf.data_record_duration, fs))
        content = blocks[pick.block([len(block) * samples for block in blocks])]
    check_size(len(content) * samples)
    counts = _integers(content, width)
    low, high = signal.physical_range
    bottom, top = map(float, signal.digital_range)
    at_rail = int(np.count_nonzero((counts <= bottom) | (counts >= top)))
    return Channel(
        low + (counts - bottom) * ((high - low) / (top - bottom)),
        fs,
        signal.physical_dimension.strip() or None,
        clipped=at_rail if at_rail > 4 else 0,  # writers often fit the range to the extremes
        warnings=cautions,
        details=from_edf(
            edf.local_patient_identification,
            edf.local_recording_identification,
            header[168:176].decode("latin-1"),
            signal.transducer_type,
        ),
    )


def _header_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        fixed = file.read(256).replace(b"\0", b" ")
        count = _number(fixed[252:256])
        # Some recorders put other text in the version field, so the sizes are checked too.
        require(
            fixed[:8].strip() in (b"0", b"\xffBIOSEMI")
            or _number(fixed[184:192]) == 256 * (count + 1),
            "is not an EDF or BDF file. Check its extension.",
        )
        check_whole(256, len(fixed), "bytes")
        require(0 < count < 10_000, "is damaged: its header counts no signals. Copy it again.")
        require(
            _number(fixed[244:252]) > 0, "is damaged: its records have no duration. Copy it again."
        )
        check_whole(256 * (count + 1), path.stat().st_size, "bytes")
        return fixed + file.read(256 * int(count)).replace(b"\0", b" ")


def _parsed(header: bytes) -> edfio.Edf:
    """edfio needs standard numbers, where recorders write such as 0,5 and 2048.0."""
    numbers_start = 256 + TEXT_BYTES * (len(header) // 256 - 1)
    standard = bytearray(header)
    for k in (236, 244, *range(numbers_start, len(header), 8)):
        standard[k : k + 8] = re.sub(rb"\.0* *$", b"", header[k : k + 8].replace(b",", b".")).ljust(
            8
        )
    standard[184:192] = b"%-8d" % len(header)
    standard = standard.replace(SHIFT_JIS_MICROVOLTS, b"uV ")
    standard = standard.replace(b"DF Annotations", ANNOTATIONS.encode())
    encoding = encoding_of(bytes(standard[8:numbers_start]))
    with warnings.catch_warnings(action="ignore"):  # that the header comes without its records
        try:
            return edfio.read_edf(bytes(standard), header_encoding=encoding)
        except (ValueError, ZeroDivisionError):
            raise EmgdlError("is damaged: its header counts no samples. Copy it again.") from None


def _number(field: bytes) -> float:
    try:
        value = float(field.replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def _records(path: Path, start: int, size: int, declared: float) -> tuple[np.ndarray, list[str]]:
    """(records, bytes). A recorder that was interrupted declares -1 or 0 of them."""
    require(declared >= -1 and size, "is damaged: its header counts no samples. Copy it again.")
    held = (path.stat().st_size - start) // size
    count = int(declared)
    check_whole(start + max(count, 1) * size, path.stat().st_size, "bytes")
    warnings = []
    if 0 < count < held:
        warnings.append(
            f"Data beyond the {count:,} records that its header declares were not read."
        )
    return np.memmap(path, np.uint8, "r", start, (count if count > 0 else held, size)), warnings


def _chosen(signals: list[edfio.EdfSignal], pick: Picker) -> int:
    live = [k for k, signal in enumerate(signals) if _is_calibrated(signal)]
    marked = [k for k, s in enumerate(signals) if is_emg(f"{s.label} {s.transducer_type}")]
    labels = [signal.label.strip() for signal in signals]
    chosen = pick(labels, emg=[k for k in marked if k in live] or marked or live)
    require(
        chosen in live,
        f"has no calibration for its channel {labels[chosen]}, which is dead. Pick another.",
    )
    return chosen


def _is_calibrated(signal: edfio.EdfSignal) -> bool:
    try:
        ranges = (signal.physical_range, signal.digital_range)
    except ValueError:  # a limit is blank
        return False
    return all(abs(high - low) > 0 for low, high in ranges)


def _restarts(annotations: np.ndarray, record_s: float, fs: float) -> np.ndarray:
    """The records that follow a pause. Each record's annotations open with its time."""
    onsets = [re.match(rb"[-+][\d.,]+", row.tobytes()) for row in annotations]
    times = np.array([_number(onset[0]) if onset else math.nan for onset in onsets])
    require(np.isfinite(times).all(), "is discontinuous, but lacks times. Export it again.")
    return np.flatnonzero(np.abs(np.diff(times) - record_s) > 0.5 / fs) + 1


def _integers(content: np.ndarray, width: int) -> np.ndarray:
    padded = np.zeros((content.size // width, 4), np.uint8)
    padded[:, 4 - width :] = content.reshape(-1, width)
    return padded.view("<i4")[:, 0] >> 8 * (4 - width)  # the shift keeps the sign
