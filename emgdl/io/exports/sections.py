"""What the text exports share: runs of numbers, each under a header."""

import re
from collections import deque
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from emgdl.io.channel import Channel, Times
from emgdl.io.text.dialect import Dialect, cells, clock_cell, is_filler, is_number
from emgdl.io.text.rows import read_rows

_DATA = re.compile(r"[\s,;]*([-+.]?\d|nan\b)", re.I)
LONGEST_HEADER = 5000  # lines


@dataclass
class Section:
    header: list[str]
    first: int  # the first line of data, from 0
    row: str  # that line
    stop: int  # the line after the last one of data

    def __len__(self) -> int:
        return self.stop - self.first


def sections_of(file: TextIO, opening: re.Pattern[str]) -> list[Section]:
    """Text among the numbers is a header if a line of it matches `opening`, and else damage."""
    sections: list[Section] = []
    text: deque[str] = deque(maxlen=LONGEST_HEADER)
    for place, line in enumerate(file):
        if not _DATA.match(line):
            if not is_filler(line):
                text.append(line.rstrip("\n"))
            continue
        if text and any(map(opening.match, text)):
            sections.append(Section(list(text), place, line, place))
        text.clear()
        if sections:
            sections[-1].stop = place + 1
    return sections


def column_of(
    file: TextIO,
    section: Section,
    separator: str | None,
    width: int,
    signal: int,
    time: int | None = None,
) -> Channel:
    """The cells at position `signal` of a section's rows, with those at `time` as their times."""
    row = cells(section.row, separator)
    clock = clock_cell([row])
    if time is not None and time != clock and not any(map(is_number, row[time : time + 1])):
        time = None
    wanted = [signal] if time is None else [time, signal]
    dialect = Dialect(separator, width, wanted, section.first, clock)
    table, lines, warnings = read_rows(file, dialect, section.stop)
    times = None if time is None else Times(table[:, 0])
    return Channel(table[:, -1], times=times, lines=lines, warnings=warnings)


def keep_own_samples(channel: Channel) -> None:
    """A channel slower than the table's rate fills only every nth row."""
    filled = np.flatnonzero(np.isfinite(channel.values))
    steps = np.unique(np.diff(filled))
    if len(filled) > 2 and len(steps) == 1 and steps[0] > 1:
        channel.keep(slice(filled[0], None, steps[0]))
        channel.fs = channel.fs and channel.fs / int(steps[0])
