"""From lines of text to numbers, in chunks, for plain tables and recorders' exports alike."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from emgdl.errors import require
from emgdl.io.channel import check_size, is_emg
from emgdl.io.encoding import encoding_of
from emgdl.io.text.dialect import (
    Dialect,
    cells,
    clock_seconds,
    is_filler,
    is_missing,
    is_number,
    number,
)
from emgdl.io.units import millivolts, unit_in

CHUNK = 1 << 20  # characters
HEAD_BYTES = 1 << 16  # from which the encoding is found
DAY_S = 86400
FOOTER_ROWS = 30
_HEADING = re.compile(r"\W*(block|sweep|trial|segment|channel|trace|frame|epoch|record)", re.I)


class Rows(NamedTuple):
    table: np.ndarray  # (rows, the dialect's numeric cells), with NaN for what is damaged
    lines: np.ndarray  # each row's line, from 1
    warnings: list[str]


def open_text(path: Path) -> TextIO:
    with path.open("rb") as binary:
        head = binary.read(HEAD_BYTES)
    if len(head) == HEAD_BYTES and b"\0" not in head:  # the cut may split a character of UTF-8
        head = head.rstrip(bytes(range(0x80, 0x100)))
    return path.open(encoding=encoding_of(head), errors="replace")


def read_rows(file: TextIO, dialect: Dialect, stop: int | None = None) -> Rows:
    """The rows from the dialect's first line up to line `stop`, without a footer."""
    file.seek(0)
    titles = {_wording(line) for line in islice(file, dialect.first)} - {""}
    tables = []
    numbers = []
    headers = list[int]()
    count = dialect.first
    for lines in _chunks(file, None if stop is None else stop - dialect.first):
        kept = [i for i, line in enumerate(lines) if line[0].isdigit() or not is_filler(line)]
        tables.append(_parse([lines[i] for i in kept], dialect))
        numbers.append(np.array(kept, dtype=np.int32) + count + 1)
        is_sound = np.zeros(len(lines), dtype=bool)
        is_sound[kept] = np.isfinite(tables[-1]).all(axis=1)
        odd = np.flatnonzero(~is_sound).tolist()
        headers += [count + i + 1 for i in odd if _is_header(lines[i], dialect, titles)]
        count += len(lines)
        check_size(count)
    require(tables, "holds no samples. Export it again.")
    table = np.concatenate(tables)
    places = np.concatenate(numbers)
    if dialect.clock in dialect.numeric:
        _count_past_midnight(table[:, dialect.numeric.index(dialect.clock)])
    return _without_footer(table, places, headers)


def _chunks(file: TextIO, count: int | None) -> Iterator[list[str]]:
    while count != 0 and (lines := file.readlines(CHUNK)[:count]):
        yield lines
        count = None if count is None else count - len(lines)


def _wording(line: str) -> str:
    """A line's words, in which "Sweep 1" and "Sweep 2" agree."""
    return " ".join(re.findall(r"[^\W\d_]{2,}", line[:1000]))


def _is_header(line: str, dialect: Dialect, titles: set[str]) -> bool:
    """Whether a line among the data is a header, rather than damage or a comment."""
    row = [cell for cell in cells(line[:1000], dialect.separator) if not is_missing(cell)]
    if not any(map(_wording, row)):
        return False
    numbers = sum(map(is_number, row))
    if _wording(line) in titles and numbers < len(dialect.numeric):
        return True
    if is_filler(line):
        return False
    names_signal = any(is_emg(cell) or millivolts(unit_in(cell)[0] or "") for cell in row)
    fills_row = len(row) >= len(dialect.numeric) > 1
    return bool(_HEADING.match(line)) or (not numbers and (names_signal or fills_row))


def _without_footer(table: np.ndarray, lines: np.ndarray, headers: list[int]) -> Rows:
    end = int(np.searchsorted(lines, headers[0])) if headers else len(table)
    if headers:
        require(
            np.isfinite(table[end:]).any(axis=1).sum() < FOOTER_ROWS,
            f"has a second header at line {headers[0]}, and its blocks are never joined. "
            "Save each block as a file of its own.",
        )
    valid = np.flatnonzero(np.isfinite(table[:end]).any(axis=1))
    require(len(valid), "holds no finite numbers. Check that it is a recording.")
    end = valid[-1] + 1
    require(
        len(table) - end < max(FOOTER_ROWS, end / 20),
        f"has no numbers after line {lines[end - 1]}. Export it again.",
    )
    skipped = f"The lines after line {lines[end - 1]} hold no samples, and were skipped."
    return Rows(table[:end], lines[:end], [skipped] if end < len(table) else [])


def _count_past_midnight(times: np.ndarray) -> None:
    rows = np.flatnonzero(np.isfinite(times))
    times[rows[1:]] += DAY_S * np.cumsum(np.diff(times[rows]) < 60 - DAY_S)


def _parse(lines: list[str], dialect: Dialect) -> np.ndarray:
    if not lines:
        return np.empty((0, len(dialect.numeric)))
    if separator := dialect.separator:
        ends = f"{separator} \n"
        fits = all(line.rstrip(ends).count(separator) < dialect.width for line in lines)
        table = _load(lines, separator, dialect.numeric) if fits else None
    else:
        table = _load(lines, None)
        fits = table is not None and table.shape[1] == dialect.width
        table = table[:, dialect.numeric] if table is not None and fits else None
    if table is not None and len(table) == len(lines):
        return table
    return np.array([_parse_row(line, dialect) for line in lines])


def _parse_row(line: str, dialect: Dialect) -> list[float]:
    row = cells(re.sub(r"\s#[\s*\d].*", "", line), dialect.separator)
    too_long = "".join(row[dialect.width :]).strip()
    if too_long or (len(row) < dialect.width and not dialect.separator):  # cells may have moved
        return [math.nan] * len(dialect.numeric)
    row += [""] * (dialect.width - len(row))
    return [
        clock_seconds(row[k]) if k == dialect.clock else number(row[k]) for k in dialect.numeric
    ]


def numbers_in(text: str, separator: str | None) -> np.ndarray:
    """The cells of one long line."""
    table = _load([text], separator) if text.strip() else None
    return np.array(list(map(number, cells(text, separator)))) if table is None else table[0]


def _load(
    lines: list[str], separator: str | None, columns: Sequence[int] | None = None
) -> np.ndarray | None:
    """The quick way, for lines of nothing but plain numbers."""
    pointed = lines if separator == "," else [line.replace(",", ".") for line in lines]
    try:
        return np.loadtxt(pointed, delimiter=separator, comments=None, ndmin=2, usecols=columns)
    except ValueError:
        return None
