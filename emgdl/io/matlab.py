"""MATLAB files, up to version 7.3."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emgdl.errors import listing, require
from emgdl.io.binary import matrix_columns
from emgdl.io.channel import Channel, Picker, check_size
from emgdl.io.columns import channel_from

_RATE = re.compile(r"(^|\.)(fs|srate|sfreq|fsample|sampl\w*(rate|freq|frequency))(_?hz)?$", re.I)
_UNIT = re.compile(r"(^|\.)units?$", re.I)


def read_matlab(path: Path, pick: Picker) -> Channel:
    import h5py
    from pymatreader import read_mat
    from scipy.io import whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            file.visititems(lambda _, item: check_size(getattr(item, "size", 0) or 0))
    else:
        for _, shape, _ in whosmat(path):
            check_size(math.prod(shape))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB classes, which hold no plain signal
        variables = dict(_flat(read_mat(path)))
    arrays = {
        k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.kind in "fiuc"
    }
    longest = max((max(array.shape, default=1) for array in arrays.values()), default=0)
    # Short vectors beside a recording are its settings or markers.
    signals = {
        k: v for k, v in arrays.items() if max(v.shape, default=1) > max(1, min(100, longest / 2))
    }
    channel = channel_from([c for k, v in signals.items() for c in matrix_columns(k, v)], pick)

    rates = {
        float(np.asarray(v).item())
        for k, v in variables.items()
        if _RATE.search(k) and _is_scalar(v)
    }
    units = {v for k, v in variables.items() if _UNIT.search(k) and isinstance(v, str)}
    require(
        len(rates) < 2, f"states several rates: {listing(sorted(rates))}. Save the EMG on its own."
    )
    for rate in rates:
        require(
            channel.agrees_with(rate),
            f"states {rate:g} Hz, which its times contradict. Correct one of them.",
        )
        channel.fs, channel.other_rates = rate, ()
    if len(units) == 1:
        channel.unit, channel.unit_is_assumed = units.pop(), False
    return channel


def _flat(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield f"{prefix}{name}", value


def _is_scalar(value: Any) -> bool:
    return (
        isinstance(value, int | float | np.number | np.ndarray)
        and np.size(value) == 1
        and np.asarray(value).dtype.kind in "fiu"
    )
