"""MATLAB files, up to version 7.3."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from emgdl.errors import listing, require
from emgdl.io.binary import matrix_columns
from emgdl.io.channel import Channel, Picker, check_size
from emgdl.io.columns import channel_from
from emgdl.io.units import millivolts

T = TypeVar("T")
_RATE = r"(fs|srate|sfreq|fsample|sampl\w*(rate|freq|frequency))(_?hz)?"
_UNIT = r"units?"


def read_matlab(path: Path, pick: Picker) -> Channel:
    variables = _variables(path)
    require(
        np.size(variables.get("datastart", 0)) == 1,
        "is a LabChart export, which joins its channels and blocks end to end. Export it as text.",
    )
    signals = _signals(variables)
    channel = channel_from([c for k, v in signals.items() for c in matrix_columns(k, v)], pick)
    about = partial(_about, pick.names[pick.chosen].partition("[")[0], list(signals))

    scalars = {k: float(np.asarray(v).item()) for k, v in variables.items() if _is_scalar(v)}
    rates = about(_RATE, scalars)
    require(
        len(rates) < 2, f"states several rates: {listing(sorted(rates))}. Save the EMG on its own."
    )
    for rate in rates:
        require(
            channel.agrees_with(rate),
            f"states {rate:g} Hz, which its times contradict. Correct one of them.",
        )
        channel.fs, channel.other_rates = rate, ()
    units = about(_UNIT, {k: v for k, v in variables.items() if isinstance(v, str)})
    if (named := millivolts(channel.unit or "")) and not channel.unit_is_assumed:
        require(
            {millivolts(unit) for unit in units} <= {named, None},
            f"states both {channel.unit} and {listing(units)} as its unit. Correct one of them.",
        )
    elif len(units) == 1:
        channel.unit, channel.unit_is_assumed = units.pop(), False
    return channel


def _variables(path: Path) -> dict[str, Any]:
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
        return dict(_flat(read_mat(path)))


def _signals(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = {
        k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.kind in "fiuc"
    }
    longest = max((max(array.shape, default=1) for array in arrays.values()), default=0)
    # Short vectors beside a recording are its settings or markers, and cubes are cut from it.
    return {
        k: v
        for k, v in arrays.items()
        if max(v.shape, default=1) > max(1, min(100, longest / 2))
        and (v.squeeze().ndim <= 2 or max(v.shape) == longest)
    }


def _about(signal: str, signals: list[str], key: str, values: dict[str, T]) -> set[T]:
    """The values under `key` that lie nearest to `signal`. Other signals' structs do not count."""
    home, _, leaf = signal.rpartition(".")
    stem = re.escape(leaf.partition("_")[0])
    found: dict[int, set[T]] = defaultdict(set)
    for name, value in values.items():
        struct, _, field = name.rpartition(".")
        depth = sum(signal.startswith(name[: dot.end()]) for dot in re.finditer(r"\.", name))
        branch = ".".join(name.split(".")[: depth + 1]) + "."
        if any(other.startswith(branch) for other in signals):
            continue
        if struct == home and re.fullmatch(rf"{key}_?{stem}|{stem}_?{key}", field, re.I):
            return {value}
        if re.fullmatch(key, field, re.I):
            found[depth].add(value)
    return found[max(found, default=0)]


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
