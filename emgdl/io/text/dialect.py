"""How a text file is laid out, judged by its first lines."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from emgdl.errors import EmgdlError, require
from emgdl.io.channel import Choice, is_emg
from emgdl.io.timebase import looks_like_time
from emgdl.io.units import millivolts, unit_in

_NUMBER = re.compile(
    r"\s*[-+−]?(\d+([.,'’ \xa0\u202f]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?\s*"
)
_MISSING = re.compile(r"\s*([-+]?(nan|inf)|na|n/a|null|#n/a|#[\w/]+[!?])?\s*", re.I)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_QUOTED = re.compile(r'"([^"\n]*)"')
_WRAPPED = re.compile(r'"((?:[^"]|"")*,(?:[^"]|"")*)";*\s*')
_GROUPED = re.compile(r"\s*-?\d{1,3}(,\d{3})*\.\d+\s*")
_CLOCK = re.compile(
    r"[\s'\[]*(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T _])?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)"
    r"(?:Z|[-+]\d\d:?\d\d|[ _][\d/]+)?[\s'\]]*"
)
_INTEGER_PAIR = re.compile(r"\s*([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?\s*")
DECIMAL = "decimal"  # the channel that reads 25,398 as one number
RUN = 5  # lines of data in a row that mark the end of the titles


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None is any run of white space
    width: int  # cells in a row
    numeric: list[int]  # the cells that hold numbers
    first: int  # the first line of data, from 0
    clock: int | None = None  # the cell, among `numeric`, that holds times such as 12:30:01.5


def unwrapped(line: str) -> str:
    """A row without the quotes of a spreadsheet that took it for one cell, or a list's brackets."""
    if (whole := _WRAPPED.fullmatch(line)) and not is_number(whole[1]):
        return whole[1].replace('""', '"')
    return (
        re.sub(r"^\[(?=[-\d.]+,)|(?<=\d)\]\s*$", "", line) if "[" in line or "]" in line else line
    )


def cells(line: str, separator: str | None) -> list[str]:
    line = line if line.isascii() else unicodedata.normalize("NFKC", line)  # full-width digits
    line = unwrapped(line.rstrip("\r\n;") if separator == "," else line)
    if '"' in line:  # what quotes protect is a decimal comma, or text that is not needed
        gap = separator or " "
        line = _QUOTED.sub(lambda m: m[1].replace(gap, "." if gap == "," else "_") or "nan", line)
    return line.split(separator)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def number(cell: str) -> float:
    """A cell's value, or NaN."""
    if not is_number(cell):
        return math.nan
    cell = re.sub(r"['’\s]", "", cell).replace("−", "-").replace(",", ".").lower().replace("d", "e")
    return float(cell.replace(".", "", max(0, cell.count(".") - 1)))  # the others group thousands


def clock_seconds(cell: str) -> float:
    """The seconds since midnight of a clock or ISO time, or NaN."""
    match = _CLOCK.fullmatch(cell)
    if not match:
        return math.nan
    return 3600 * float(match[1] or 0) + 60 * float(match[2]) + number(match[3])


def clock_cell(rows: list[list[str]]) -> int | None:
    """The position at which most of these rows hold a clock time."""
    found = Counter(k for row in rows for k, cell in enumerate(row) if _CLOCK.fullmatch(cell))
    return next((k for k, count in found.most_common(1) if 2 * count > len(rows)), None)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_filler(line: str) -> bool:
    """An empty row or a comment."""
    return not line.strip(" \t\r\n,;|\x1a\x00\xa0\ufeff") or bool(_COMMENT.match(line))


def uncommented(line: str) -> str:
    return line.lstrip(" #%/") if _COMMENT.match(line) else line


def sniff(head: list[str], channel: Choice) -> Dialect:
    lines = {i: line for i, line in enumerate(head) if not is_filler(line)}
    recent = list(lines.values())[-200:]  # titles can be long, but they end
    separator = _separator(list(lines.values()), recent, channel)
    shapes = Counter(_shape(line, separator) for line in recent)
    width, numeric = max(
        shapes, key=lambda shape: (bool(shape[1]), shapes[shape], len(shape[1])), default=(0, ())
    )
    require(numeric, "holds no numbers. Check that it is a recording.")
    rows = {i: cells(line, separator) for i, line in lines.items()}
    order = list(rows)
    # A column counts even if a dropout covers those recent rows.
    filled = Counter(
        k
        for row in rows.values()
        if len(row) == width
        for k, cell in enumerate(row)
        if is_number(cell) or cell.strip().lower() == "nan"
    )
    numeric = tuple(k for k in range(width) if k in numeric or 2 * filled[k] > max(RUN, len(rows)))

    def holds_data(row: list[str]) -> bool:
        wanted = [row[k] for k in numeric if k < len(row)]
        whole = len(wanted) == len(numeric) and not "".join(row[width:]).strip()
        return whole and all(is_number(c) or is_missing(c) for c in wanted)

    sound = [holds_data(rows[i]) for i in order]
    is_title = [
        not ok and width > 1 and not any(map(is_number, rows[i]))
        for ok, i in zip(sound, order, strict=True)
    ]
    for start in range(len(order)):
        # A title may look like data, but data go on, and no header follows them.
        run = sound[start : start + RUN]
        empty = not any(map(is_number, rows[order[start]]))
        if (
            all(run[: 2 if empty else 1])
            and 2 * sum(run) > len(run)
            and not any(is_title[start : start + 3])
        ):
            break
    else:
        raise EmgdlError("has no run of rows with the same columns. Export it again.")
    if start > 1 and width > 1 and is_title[start - 2] and not is_title[start - 1]:
        # The line below the header is a damaged first row, unless it reads like a title.
        row = rows[order[start - 1]]
        line = lines[order[start - 1]]
        has_data = any(is_number(row[k]) for k in numeric if k < len(row))
        if has_data and not re.search(r"[a-z]{2}\W*$|^\W*(fs|sampl|count|n\b)", line, re.I):
            start -= 1
    if _is_default_header([rows[i] for i in order[start : start + RUN]]):
        start += 1
    clock = clock_cell([rows[i] for i in order[start:][-200:]])
    parsed = {*numeric, clock} if clock is not None and clock < width else set(numeric)
    return Dialect(separator, width, sorted(parsed), order[start], clock)


def _shape(line: str, separator: str | None) -> tuple[int, tuple[int, ...]]:
    row = cells(line, separator)
    return len(row), tuple(k for k, cell in enumerate(row) if is_number(cell))


def _separator(lines: list[str], recent: list[str], channel: Choice) -> str | None:
    numeric = [line.replace(",\t", ",") for line in recent if re.search(r"\d", line)]
    for separator in (";", "\t", "|"):
        having = (separator in re.sub(r"(?<=\d)(\.\d+,.*);$", "", line.strip()) for line in numeric)
        if 2 * sum(having) > len(numeric):
            return separator
    grouped = ["," in line for line in lines if _GROUPED.fullmatch(line)]
    if len(grouped) > 0.9 * len(lines) and np.mean(grouped) < 0.95:
        return None  # one column, with commas between the thousands
    by_space, by_comma = (
        sum(is_number(cell) and len(cell.split()) == 1 for line in numeric for cell in row(line))
        for row in (lambda line: cells(line, None), lambda line: cells(line, ","))
    )
    spaced = sum(
        len(cells(line, None)) > 1 and all(map(is_number, cells(line, None))) for line in numeric
    )
    if 2 * spaced > len(numeric) or by_space >= by_comma:
        return None
    return None if _is_one_decimal_column(lines, numeric, channel) else ","


def _is_one_decimal_column(lines: list[str], recent: list[str], channel: Choice) -> bool:
    """Whether "25,398" is one number rather than two. If it may be either, `channel` decides."""
    if sum(bool(_INTEGER_PAIR.fullmatch(line)) for line in recent) < 0.9 * len(recent):
        return False
    rows = list(filter(None, map(_INTEGER_PAIR.fullmatch, lines)))
    pairs = [(row[1], row[2]) for row in rows if row[2]]
    is_padded = any(re.match(r"\D?0\d", left) for left, _ in pairs)
    has_fraction = any(re.fullmatch(r"[-−]0", a) or re.match(r"0\d|.*[eE]", b) for a, b in pairs)
    if channel == DECIMAL or not pairs or (has_fraction and not is_padded):
        return True
    header = next(
        (line.strip() for line in lines[RUN - 1 :: -1] if re.search(r"[^\W\deE]", line)), ""
    )
    has_two_names = re.fullmatch(r"[^,\d][^,]*,\s*[^,\d\s][^,]*", header)
    has_index = any(
        looks_like_time(np.array(list(map(number, side)))) for side in zip(*pairs, strict=True)
    )
    if has_two_names or has_index:
        return False
    is_one_word = re.fullmatch(r"\w+( ?[(\[]\w+[)\]])?", header)
    has_one_name = is_one_word and (is_emg(header) or millivolts(unit_in(header)[0] or ""))
    if has_one_name or len(pairs) < 0.95 * len(rows):  # whole numbers may lack the comma
        return True
    require(
        channel is not None,
        f"has rows such as {','.join(pairs[-1])}, which may be two columns or one number with a "
        f"decimal comma. Pass --channel 0 or --channel 1 for a column, or --channel {DECIMAL}.",
    )
    return False


def _is_default_header(rows: list[list[str]]) -> bool:
    """pandas names unnamed columns 0, 1, ... and its index not at all."""
    first = [cell.strip() for cell in rows[0]]
    names = first[1:] if first[0] == "" else first
    if len(rows) < 2 or names != [str(k) for k in range(len(names))] or len(first) < 2:
        return False
    return first[0] == "" or any(re.search(r"[.,]", cell) for cell in rows[1])
