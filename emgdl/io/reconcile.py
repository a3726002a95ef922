"""Building a Recording from a file and the user's options. Each assumption gives a warning."""

import math

import numpy as np

from emgdl.errors import EmgdlError, listing, require
from emgdl.io.channel import MAX_DAMAGED_SHARE, MAX_GAP_S, MIN_PLAUSIBLE_FS, Channel
from emgdl.io.rate import rate_of
from emgdl.io.units import millivolts
from emgdl.notices import Notice
from emgdl.recording import MAX_MV, Recording

PLAUSIBLE_SD_MV = (0.002, 5.0)
CHUNK = 1 << 16  # samples at a time in float64


def reconcile(
    channel: Channel, name: str, fs: float | None, unit: str | None, gain: float | None = None
) -> Recording:
    require(len(channel.values) > 1, "holds fewer than two samples. Export it again.")
    rate = rate_of(channel, fs)
    if rate < MIN_PLAUSIBLE_FS:
        channel.warnings.append(f"A rate of {rate:g} Hz is implausible for EMG. Check it.")
    unit, scale = _unit(channel, unit)
    factor = np.float64(scale / (gain or 1))
    signal = np.empty(len(channel.values), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        np.multiply(channel.values, factor, out=signal, casting="same_kind")
    _interpolate_gaps(signal, channel, factor, rate)
    if clipped := max(channel.clipped, clipped_samples(signal)):
        channel.warnings.append(f"{clipped:,} samples are clipped, and stay at the rail.")
    if not PLAUSIBLE_SD_MV[0] <= (sd := standard_deviation(signal)) <= PLAUSIBLE_SD_MV[1]:
        scaling = f"{unit} and a gain of {gain:g}" if gain else unit
        text = (
            f"Read with the unit {scaling}, the signal's SD is {sd:.2g} mV, which is implausible "
            "for needle EMG. Check the unit and the amplifier's gain."
        )
        channel.warnings.append(Notice("file", text, "Give them with --unit and --gain."))
    return Recording(signal, rate, name, tuple(channel.warnings))


def standard_deviation(signal: np.ndarray) -> float:
    """In float64, without a copy of the whole signal."""
    mean = signal.mean(dtype=np.float64)
    chunks = np.array_split(signal, math.ceil(len(signal) / CHUNK))
    return math.sqrt(sum(np.square(chunk - mean).sum() for chunk in chunks) / len(signal))


def clipped_samples(signal: np.ndarray) -> int:
    """Count the samples that repeat at either extreme, where an unclipped signal has few."""
    low = signal.min()
    high = signal.max()
    margin = (high - low) / 50
    count = 0
    for rail, near in ((low, signal <= low + margin), (high, signal >= high - margin)):
        at = int(np.count_nonzero(signal == rail))
        count += at if margin and at >= 5 and 2 * at > np.count_nonzero(near) else 0
    return count


def _unit(channel: Channel, given: str | None) -> tuple[str, float]:
    stated = millivolts(channel.unit or "")
    if given is not None:
        scale = millivolts(str(given))
        if scale is None:
            raise EmgdlError(
                f"cannot be read with unit={given!r}. Give --unit as V, mV or uV, or as the size "
                "of one raw count, e.g. 0.0001mV."
            )
        require(
            stated is None or channel.unit_is_assumed or math.isclose(scale, stated, rel_tol=1e-6),
            f"states the unit {channel.unit}, which contradicts unit={given}. "
            "Drop --unit, or correct the file.",
        )
        return given, scale
    if stated is None or channel.unit is None:
        cause = f"has the unknown unit {channel.unit!r}" if channel.unit else "states no unit"
        raise EmgdlError(f"{cause}. Pass --unit, e.g. --unit uV, or 0.0001mV for raw counts.")
    if channel.unit_is_assumed:
        text = f"The unit is not stated outright, and was taken as {channel.unit}."
        channel.warnings.append(Notice("file", text, "Pass --unit to confirm or change it."))
    return channel.unit, stated


def _interpolate_gaps(signal: np.ndarray, channel: Channel, factor: np.float64, fs: float) -> None:
    """Fill missing samples in place, with straight lines."""
    missing = ~((signal > -MAX_MV) & (signal < MAX_MV))
    if not missing.any():
        return
    starts, stops = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    if channel.lines is None:
        noun = "sample"
        places = starts + 1
    else:
        noun = "line"
        places = channel.lines[starts]
    plural = "s" if len(places) > 1 else ""
    where = f"{noun}{plural} {listing(places, most=20)}"
    require(
        missing.mean() <= MAX_DAMAGED_SHARE,
        f"has {missing.mean():.1%} of its samples damaged or missing ({where}), and at most "
        f"{MAX_DAMAGED_SHARE:.0%} are bridged. Export it again.",
    )
    longest = (stops - starts).argmax()
    gap_s = (stops - starts)[longest] / fs
    require(
        gap_s <= MAX_GAP_S,
        f"has a gap of {gap_s:.3g} s at {noun} {places[longest]}, and at most {MAX_GAP_S} s is "
        "bridged. Split the file there.",
    )
    edges = np.setdiff1d(np.concatenate([starts - 1, stops]), [-1, len(signal)])
    signal[missing] = np.interp(np.flatnonzero(missing), edges, channel.values[edges] * factor)
    channel.warnings.append(f"{missing.sum():,} damaged or missing samples were bridged: {where}.")
