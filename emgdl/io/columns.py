"""Telling a table's columns apart: times, a counter, and signals."""

import re
from dataclasses import dataclass

import numpy as np

from emgdl.errors import listing, require
from emgdl.io.channel import Channel, Picker
from emgdl.io.timebase import is_counter, is_whole, looks_like_time, roundest, timebase
from emgdl.io.units import millivolts, unit_in

_TIME = re.compile(
    r"time|zeit|tiempo|tijd|temp[so](?![a-z])|^t(?![^\W_])|^(m?s|m?secs?|(milli)?seconds?)$"
)
_SECONDS = {
    r"[uμ]s(ec)?|microseconds?": 1e-6,
    r"ms(ecs?)?|milliseconds?": 1e-3,
    r"s|secs?|seconds?|sek": 1.0,
    r"min(utes?)?": 60.0,
}


@dataclass(frozen=True)
class Column:
    name: str
    values: np.ndarray


def channel_from(columns: list[Column], pick: Picker, lines: np.ndarray | None = None) -> Channel:
    """The chosen signal, spread out along the table's times or counter where it has either."""
    clocks = [c for c in columns if len(columns) > 1 and _is_clock(c)]
    signals = [c for c in columns if not any(c is clock for clock in clocks)]
    chosen = signals[pick([signal.name for signal in signals])]
    require(
        len(chosen.values) < 100
        or not (_TIME.search(chosen.name.casefold()) and looks_like_time(chosen.values)),
        "holds times, but no column of plain numbers beside them. Export it again.",
    )
    unit, certain = unit_in(chosen.name)
    channel = Channel(chosen.values, unit=unit, unit_is_assumed=not certain, lines=lines)
    alike = [c for c in clocks if len(c.values) == len(chosen.values) and not _is_tally(c)]
    require(
        alike or not any(_is_named_time(clock.name) for clock in clocks),
        "has more or fewer times than samples. Export it again.",
    )
    if alike:
        # Times say more than a counter. Of several, a signal has the nearest on its left.
        left = [
            c
            for c in columns[: [c is chosen for c in columns].index(True)]
            if any(c is a for a in alike)
        ]
        clock = max(
            (left[::-1] + alike),
            key=lambda c: bool(_stated_seconds(c.name)) or not is_counter(c.values),
        )
        _follow(channel, clock)
    return channel


def _is_clock(column: Column) -> bool:
    if _is_named_time(column.name):
        return "emg" not in column.name.casefold() or looks_like_time(column.values)
    return not millivolts(unit_in(column.name)[0] or "") and looks_like_time(column.values)


def _is_named_time(name: str) -> bool:
    return bool(_TIME.search(name.casefold()) or _stated_seconds(name))


def _is_tally(clock: Column) -> bool:
    """Frames, trials and the like climb too, but say nothing of the samples' times."""
    is_named_otherwise = bool(clock.name) and not _is_named_time(clock.name)
    return is_named_otherwise and is_whole(clock.values) and not is_counter(clock.values)


def _stated_seconds(name: str) -> float | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold())
    last = words[-1] if words else ""
    return next((size for pattern, size in _SECONDS.items() if re.fullmatch(pattern, last)), None)


def _follow(channel: Channel, clock: Column) -> None:
    base = timebase(clock.values, channel.lines)
    if len(base.rows) < len(clock.values) or base.positions[-1] >= len(base.rows):
        values = np.full(base.positions[-1] + 1, np.nan)
        values[base.positions] = channel.values[base.rows]
        if channel.lines is not None:
            before = np.searchsorted(base.positions, np.arange(len(values)), side="right") - 1
            lines = channel.lines[base.rows[before]] + (
                base.positions[before] != np.arange(len(values))
            )
            if len(dropped := np.setdiff1d(np.delete(channel.lines, base.rows), lines)):
                channel.warnings.append(
                    f"Lines without a sound time were skipped: {listing(dropped)}."
                )
            channel.lines = lines
        channel.values = values
    rate, channel.fs_precision = roundest(1 / base.step, base.precision), base.precision
    if seconds := _stated_seconds(clock.name):
        channel.fs = roundest(rate / seconds, 1e-12)
    elif not is_counter(clock.values):
        # As s and as ms the rates differ a thousandfold, and only one can be that of EMG.
        channel.other_rates = (rate, rate * 1e3, rate * 1e6)
        channel.fs = next((roundest(r, 1e-12) for r in channel.other_rates[:2] if r > 100), None)
        if channel.fs and channel.fs < 500 and channel.fs != rate:
            channel.fs = None
