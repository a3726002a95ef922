"""CSV, TSV, TXT and ASC files, read in blocks."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from emgdl.errors import EmgdlError, listing, require
from emgdl.io.channel import Channel, Picker, check_size, is_emg
from emgdl.io.columns import Column, channel_from
from emgdl.io.encoding import encoding_of
from emgdl.io.text import titles as above
from emgdl.io.text.dialect import Dialect, cells, is_filler, is_number, sniff
from emgdl.io.text.lookalikes import blank_totals, refuse_long_form, refuse_thousands

BLOCK = 1 << 20  # characters
HEAD_LINES, HEAD_LINE = 1000, 4096  # how much is looked at to find the layout
MAX_CHANNELS = 64  # a line with more values is itself a signal


def read_text(path: Path, pick: Picker) -> Channel:
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(1 << 16))
    with path.open(encoding=encoding, errors="replace") as file:
        head = _head(file)
        dialect = sniff(head)
        file.seek(0)
        titles = [unicodedata.normalize("NFKC", file.readline()) for _ in range(dialect.first)]
        if _is_sideways(head, dialect):
            channel = channel_from(_rows_as_columns(file, dialect), pick)
        else:
            channel = _from_columns(file, head, dialect, titles, pick)
    _apply_titles(channel, titles)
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
    if not marked & set(dialect.numeric):  # it starts empty, and no other column may stand in
        dialect = replace(dialect, numeric=sorted({*dialect.numeric, *marked}))
    blocks, numbers, count = [], [], dialect.first
    while lines := file.readlines(BLOCK):
        kept = [i for i, line in enumerate(lines) if line[0].isdigit() or not is_filler(line)]
        blocks.append(_parse([lines[i] for i in kept], dialect))
        numbers.append(np.array(kept, dtype=np.int32) + count + 1)
        count += len(lines)
        check_size(count)
    table, lines_read = np.concatenate(blocks), np.concatenate(numbers)
    del blocks
    sound = np.flatnonzero(np.isfinite(table).any(axis=1))
    require(len(sound), "holds no finite numbers. Check that it is a recording.")
    end = sound[-1] + 1
    columns = [
        Column(names[k] if names else "", table[:end, i]) for i, k in enumerate(dialect.numeric)
    ]
    channel = channel_from(columns, pick, lines_read[:end])
    blank_totals(channel)
    if end < len(table):
        require(
            len(table) - end < max(30, end / 20),
            f"has no numbers after line {lines_read[end - 1]}. Export it again.",
        )
        channel.warnings.append(
            f"The last lines hold no numbers, and were skipped: {listing(lines_read[end:])}."
        )
    if (
        titles
        and re.fullmatch(r"[^(\[=]*\d[.,]\d[^)\]]*", titles[-1])
        and not above.stated_rate(titles)
    ):
        channel.warnings.append(f"Line {len(titles)} holds a number, but was taken for a title.")
    if len(columns) == 1 and (holes := np.diff(lines_read[:end]) > 1).any() and not holes.all():
        channel.warnings.append(
            "Empty rows and comments were skipped, not taken for missing samples: lines "
            f"{listing(lines_read[: end - 1][holes] + 1)}."
        )
    speaks_of_volts = re.search(r"volt|[^a-z][^\W\d]?v\b", " ".join(["", *titles]), re.I)
    if not names and len(columns) == 2 and channel.fs and not speaks_of_volts:
        channel.unit, channel.unit_is_assumed = "mV", True  # PhysioNet's own form
    return channel


def _parse(lines: list[str], dialect: Dialect) -> np.ndarray:
    """(lines, numeric cells), with NaN for what is damaged."""
    if not lines:
        return np.empty((0, len(dialect.numeric)))
    table = _load(lines, dialect.separator)
    if table is not None and table.shape == (len(lines), dialect.width):
        return table[:, dialect.numeric]
    return np.array([_parse_row(line, dialect) for line in lines])


def _parse_row(line: str, dialect: Dialect) -> list[float]:
    row = cells(re.sub(r"\s+#[\s*].*", "", line), dialect.separator)
    too_long = "".join(row[dialect.width :]).strip()
    if too_long or (len(row) < dialect.width and not dialect.separator):  # cells may have moved
        return [math.nan] * len(dialect.numeric)
    return [_number(row[k]) if k < len(row) else math.nan for k in dialect.numeric]


def _number(cell: str) -> float:
    if not is_number(cell):
        return math.nan
    cell = re.sub(r"['’\s]", "", cell).replace("−", "-").replace(",", ".").lower().replace("d", "e")
    return float(cell.replace(".", "", max(0, cell.count(".") - 1)))  # the others group thousands


def _rows_as_columns(file: TextIO, dialect: Dialect) -> list[Column]:
    """Each line as a signal, under the name in its first cell if it has one."""
    columns: list[Column] = []
    while first := file.readline(BLOCK):
        if is_filler(first):
            continue
        name = cells(first[:200], dialect.separator)[0] if dialect.numeric[0] else ""
        values = np.concatenate(
            [
                _numbers(piece, dialect.separator)
                for piece in _pieces(first, file, dialect.separator)
            ]
        )
        values = values[bool(dialect.numeric[0]) :]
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
    """One line in blocks that end between cells."""
    while not text.endswith("\n") and (more := file.readline(BLOCK)):
        text += more
        cut = text.rfind(separator or " ", 0, len(text) - len(more))
        cut = text.rfind('"', 0, cut) - 1 if text.count('"', 0, cut) % 2 else cut
        require(cut > 0, "has a line that cannot be split into numbers. Export it again.")
        yield text[:cut]
        text = text[cut + 1 :]
    yield text


def _numbers(text: str, separator: str | None) -> np.ndarray:
    table = _load([text], separator) if text.strip() else None
    return (
        np.array([_number(cell) for cell in cells(text, separator)]) if table is None else table[0]
    )


def _load(lines: list[str], separator: str | None) -> np.ndarray | None:
    """The quick way, for lines of nothing but plain numbers."""
    pointed = lines if separator == "," else [line.replace(",", ".") for line in lines]
    try:
        return np.loadtxt(pointed, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None


def _apply_titles(channel: Channel, titles: list[str]) -> None:
    if (unit := above.stated_unit(titles)) and (channel.unit is None or channel.unit_is_assumed):
        channel.unit, channel.unit_is_assumed = unit, True
    if rate := above.stated_rate(titles):
        if not channel.agrees_with(rate):
            raise EmgdlError(
                f"states {rate:g} Hz, but its times give {channel.fs:g} Hz. Correct one of them."
            )
        channel.fs, channel.other_rates = rate, ()
