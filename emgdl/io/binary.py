"""NumPy, WAV, EDF and BDF files."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from emgdl.errors import EmgdlError, require
from emgdl.io.channel import Channel, Picker, check_size, check_whole, is_emg
from emgdl.io.columns import Column, channel_from


def matrix_columns(name: str, array: np.ndarray) -> list[Column]:
    """A vector, or the signals along a matrix's longer axis."""
    array = np.atleast_1d(array.squeeze())
    require(
        array.ndim <= 2 and array.dtype.kind in "fiu",
        f"holds a {array.dtype} array of shape {array.shape}. Save a vector of real numbers.",
    )
    check_size(max(array.shape))
    if array.ndim == 1:
        return [Column(name, array)]
    rows = array if array.shape[0] < array.shape[1] else array.T
    return [Column(name and f"{name}[{k}]", row) for k, row in enumerate(rows)]


def read_npy(path: Path, pick: Picker) -> Channel:
    with path.open("rb") as file:
        require(file.read(6) == b"\x93NUMPY", "is not an NPY file. Check its extension.")
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise EmgdlError(
            f"is truncated, or holds no plain array of numbers ({error}). "
            "Save it again with numpy.save."
        ) from None
    return channel_from(matrix_columns("", array), pick)


def read_wav(path: Path, pick: Picker) -> Channel:
    """Integer samples are raw counts, and float samples are taken as they are."""
    import soundfile

    with path.open("rb") as binary, soundfile.SoundFile(binary) as file:
        if short := re.search(r"^data : (\d+) \(should be (\d+)\)", file.extra_info, re.M):
            check_whole(int(short[1]), int(short[2]), "bytes")
        check_size(file.frames)
        bits = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}.get(file.subtype)
        require(
            bits or file.subtype in ("FLOAT", "DOUBLE"),
            f"is compressed ({file.subtype}). Export it as PCM or float.",
        )
        k = pick([""] * file.channels)
        values = np.concatenate(
            [np.empty(0), *(block[:, k].copy() for block in file.blocks(1 << 20, always_2d=True))]
        )
        return Channel(values * (2 ** (bits - 1) if bits else 1), fs=file.samplerate)


def read_edf(path: Path, pick: Picker) -> Channel:
    import edfio

    is_bdf = _check_edf_header(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the header's length, which is checked already
        edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
    require(
        not edf.reserved.endswith("+D") or edf.is_continuous,
        "is discontinuous (EDF+D). Export each stretch as a file of its own.",
    )
    dead = [s.physical_min == s.physical_max or s.digital_min == s.digital_max for s in edf.signals]
    names = [signal.label for signal in edf.signals]
    live = [k for k in range(len(names)) if not dead[k]]
    marked = [k for k, s in enumerate(edf.signals) if is_emg(f"{s.label} {s.transducer_type}")]
    k = pick(names, emg=[k for k in marked if k in live] or marked or live)
    require(
        not dead[k], f"has no calibration for its channel {names[k]}, which is dead. Pick another."
    )
    signal = edf.signals[k]
    check_size(signal.samples_per_data_record * edf.num_data_records)
    at_rail = np.count_nonzero(
        (signal.digital <= signal.digital_min) | (signal.digital >= signal.digital_max)
    )
    return Channel(
        signal.data,
        fs=signal.sampling_frequency,
        unit=signal.physical_dimension or None,
        clipped=int(at_rail) if at_rail > 4 else 0,  # writers often fit the range to the extremes
    )


def _check_edf_header(path: Path) -> bool:
    """Refuse a file that is shorter than it claims, and say whether it is BDF."""
    with path.open("rb") as file:
        fixed = file.read(256)
        is_bdf = fixed.startswith(b"\xffBIOSEMI")
        require(
            is_bdf or fixed.startswith(b"0       "),
            "is not an EDF or BDF file. Check its extension.",
        )
        check_whole(256, len(fixed), "bytes")
        records, signals = int(fixed[236:244]), int(fixed[252:256])
        check_whole(256 * (signals + 1), path.stat().st_size, "bytes")
        file.seek(256 + 216 * signals)
        samples = sum(int(file.read(8)) for _ in range(signals))
    check_whole(
        256 * (signals + 1) + records * samples * (2 + is_bdf), path.stat().st_size, "bytes"
    )
    return is_bdf
