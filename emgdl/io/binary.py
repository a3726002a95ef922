"""NumPy and WAV files."""

import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from emgdl.errors import EmgdlError, require
from emgdl.io.channel import Channel, Picker, check_size, check_whole
from emgdl.io.columns import Column, channel_from

UNSET_SIZES = (bytes(4), b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f")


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

    with path.open("rb") as binary:
        finished = _finished_wav(binary)
        with soundfile.SoundFile(finished or binary) as file:
            if short := re.search(r"^data : (\d+) \(should be (\d+)\)", file.extra_info, re.M):
                check_whole(int(short[1]), int(short[2]), "bytes")
            check_size(file.frames)
            bits = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}.get(file.subtype)
            require(
                bits or file.subtype in ("FLOAT", "DOUBLE"),
                f"is compressed ({file.subtype}). Export it as PCM or float.",
            )
            k = pick([""] * file.channels)
            parts = [part[:, k].copy() for part in file.blocks(1 << 20, always_2d=True)]
            values = np.concatenate([np.empty(0), *parts]) * (2 ** (bits - 1) if bits else 1)
    warnings = ["Its header was never finished, so it was read to its end."] if finished else []
    return Channel(values, fs=file.samplerate, warnings=warnings)


def _finished_wav(file: BinaryIO) -> io.BytesIO | None:
    """A copy with the sizes filled in, if the recorder stopped before it could write them."""
    head = file.read(4096)
    file.seek(0)
    size = head.find(b"data") + 4
    if not head.startswith(b"RIFF") or size < 4 or head[size : size + 4] not in UNSET_SIZES:
        return None
    content = bytearray(file.read())
    for place in (4, size):
        content[place : place + 4] = min(len(content) - place - 4, 2**32 - 2).to_bytes(4, "little")
    return io.BytesIO(content)
