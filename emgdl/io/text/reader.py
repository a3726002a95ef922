"""Plain tables: CSV, TSV, TXT and ASC files that are no known recorder's export."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import TextIO

import numpy as np

from emgdl.errors import listing, require
from emgdl.io.channel import Channel, Picker, check_size, is_emg
from emgdl.io.columns import Column, channel_from
from emgdl.io.text import titles as above
from emgdl.io.text.dialect import DECIMAL, Dialect, cells, is_filler, sniff
from emgdl.io.text.lookalikes import drop_totals, refuse_long_form, refuse_thousands
from emgdl.io.text.rows import numbers_in, read_rows
from emgdl.io.timebase import is_counter

CHUNK = 1 << 20  # characters
HEAD_LINES = 1000  # the lines from which the layout is found
HEAD_LINE = 4096  # the characters that are read of each
MAX_CHANNELS = 64  # a line with more values is itself a signal


def read_table(file: TextIO, pick: Picker) -> Channel:
    head = _head(file)
    dialect = sniff(head, pick.wanted)
    if pick.wanted == DECIMAL and dialect.width == 1:
        pick.wanted = None
    file.seek(0)
    titles = [unicodedata.normalize("NFKC", file.readline()) for _ in range(dialect.first)]
    if _is_sideways(head, dialect):
        channel = channel_from(_rows_as_columns(file, dialect), pick)
    else:
        channel = _from_columns(file, head, dialect, titles, pick)
    if (unit := above.stated_unit(titles)) and (channel.unit is None or channel.unit_is_assumed):
        channel.unit = unit
        channel.unit_is_assumed = True
    channel.fs, channel.fs_precision = above.stated_rate(titles)
    refuse_thousands(channel)
    return channel


def _head(file: TextIO) -> list[str]:
    """The first lines, of which a very long one is cut short and ends the list."""
    head: list[str] = []
    while len(head) < HEAD_LINES and (line := file.readline(HEAD_LINE)):
        if len(line) == HEAD_LINE and not line.endswith("\n"):
            return [*head, re.sub(r"[\s,;|][^\s,;|]*$", "", line[:-40]) if line.strip() else line]
        head.append(line)
    return head


def _is_sideways(head: list[str], dialect: Dialect) -> bool:
    rows = sum(not is_filler(line) for line in head[dialect.first :])
    return rows == 1 or (len(dialect.numeric) > max(MAX_CHANNELS, rows))


def _from_columns(
    file: TextIO, head: list[str], dialect: Dialect, titles: list[str], pick: Picker
) -> Channel:
    names = above.column_names(titles, dialect)
    refuse_long_form(
        names or [], [cells(line, dialect.separator) for line in head[dialect.first :]]
    )
    marked = {k for k, name in enumerate(names or ()) if is_emg(name)}
    if not marked & set(dialect.numeric):  # it starts empty, and no other column may replace it
        dialect = replace(dialect, numeric=sorted({*dialect.numeric, *marked}))
    table, lines, warnings = read_rows(file, dialect)
    columns = [
        Column(names[k] if names else "", table[:, i], is_clock=k == dialect.clock)
        for i, k in enumerate(dialect.numeric)
    ]
    channel = channel_from(columns, pick, lines)
    channel.warnings += warnings
    drop_totals(channel)
    has_number = titles and re.fullmatch(r"[^(\[=']*\d[.,]\d[^)\]]*", titles[-1])
    if has_number and not above.stated_rate(titles)[0]:
        channel.warnings.append(f"Line {len(titles)} holds a number, but was taken for a title.")
    if len(columns) == 1 and (holes := np.diff(lines) > 1).any() and not holes.all():
        channel.warnings.append(
            "Empty rows and comments were skipped, not taken for missing samples: lines "
            f"{listing(lines[:-1][holes] + 1)}."
        )
    speaks_of_volts = re.search(r"volt|[^a-z][^\W\d]?v\b", " ".join(["", *titles]), re.I)
    is_timed = channel.times and not is_counter(channel.times.values)
    is_bare_pair = not names and dialect.numeric == [0, 1]
    if is_bare_pair and is_timed and not speaks_of_volts:
        channel.unit = "mV"  # as in PhysioNet's text files
        channel.unit_is_assumed = True
    return channel


def _rows_as_columns(file: TextIO, dialect: Dialect) -> list[Column]:
    """Each line as a signal, under the name in its first cell if it has one."""
    columns: list[Column] = []
    while first := file.readline(CHUNK):
        if is_filler(first):
            continue
        name = cells(first[:200], dialect.separator)[0] if dialect.numeric[0] else ""
        values = np.concatenate(
            [
                numbers_in(piece, dialect.separator)
                for piece in _pieces(first, file, dialect.separator)
            ]
        )
        if dialect.numeric[0]:
            values = values[1:]
        check_size(len(values))
        if np.isfinite(values).sum() > 1:
            columns.append(
                Column(name.strip(), values[: np.flatnonzero(np.isfinite(values))[-1] + 1])
            )
        require(
            len(columns) <= MAX_CHANNELS, f"has over {MAX_CHANNELS} channels. Export only the EMG."
        )
    return columns


def _pieces(text: str, file: TextIO, separator: str | None) -> Iterator[str]:
    """One line in chunks that end between cells."""
    while not text.endswith("\n") and (more := file.readline(CHUNK)):
        text += more
        cut = text.rfind(separator or " ", 0, len(text) - len(more))
        cut = text.rfind('"', 0, cut) - 1 if text.count('"', 0, cut) % 2 else cut
        require(cut > 0, "has a line that cannot be split into numbers. Export it again.")
        yield text[:cut]
        text = text[cut + 1 :]
    yield text
