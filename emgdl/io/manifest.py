"""Reading a manifest, as a spreadsheet may have saved it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from emgdl.errors import EmgdlError, listing, require
from emgdl.io.channel import BlockChoice
from emgdl.io.encoding import WESTERN, code_pages_of, decode, encoding_of, looks_western
from emgdl.io.subject_column import subject_column

COLUMNS = ("path", "label", "subject", "fs", "unit", "channel", "block", "gain")

Row = tuple[int, dict[str, str]]


def manifest_rows(
    manifest: Path, *, needs_labels: bool = True
) -> tuple[list[Row], tuple[str, ...]]:
    """Each row's line and cells by column, and any warning about the encoding."""
    content = manifest.read_bytes()
    try:
        encoding = encoding_of(content)
        text = decode(content)
    except EmgdlError as error:
        raise EmgdlError(f"{manifest} {error} Save the manifest as CSV.") from None
    needed = ["path", "label"] if needs_labels else ["path"]
    rows = list(_rows(manifest, io.StringIO(text, newline=None).readlines(), needed))
    if name := subject_column(manifest, [row for _, row in rows], COLUMNS):
        for _, row in rows:
            row["subject"] = row.pop(name, "")
    used = [(line, row[key]) for line, row in rows for key in COLUMNS if key in row]
    for line, cell in used:
        if _is_misread(cell, encoding):
            likely = "; or ".join(code_pages_of(content.splitlines()[:line][-1]))
            raise EmgdlError(
                f"{manifest}, line {line}, is in another encoding than UTF-8. "
                f"It may be {likely or 'a local code page'}. "
                'Save the manifest as "CSV UTF-8".'
            )
    warnings = []
    accented = [cell for _, cell in used if not cell.replace("µ", "").isascii()]
    if encoding == WESTERN and accented:
        warnings.append(f"The manifest was read as Windows-1252, which gives {accented[0]}.")
    misread = {
        name
        for _, row in rows
        for name, cell in row.items()
        if _is_misread(cell, encoding) or _is_misread(name, encoding)
    }
    if misread:
        rows = [(line, {k: v for k, v in row.items() if k not in misread}) for line, row in rows]
        warnings.append(
            f"The manifest's columns {listing(sorted(misread))} are not used, as they are in "
            'another encoding. Save it as "CSV UTF-8".'
        )
    return rows, tuple(warnings)


def _is_misread(text: str, encoding: str) -> bool:
    return "\ufffd" in text or (encoding == WESTERN and not looks_western(text))


def _rows(manifest: Path, lines: list[str], needed: list[str]) -> Iterator[Row]:
    start, separator, names = _header(manifest, lines, needed)
    reader = csv.reader(
        lines[start + 1 :], delimiter=separator, skipinitialspace=True, strict=False
    )
    try:
        rows = [(start + 1 + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise EmgdlError(f"{manifest} is not valid CSV ({error}). Save it again.") from None
    # A repeated column gets a number, so that it does not replace the first.
    keys = [
        f"{name} {names[: k + 1].count(name)}" if name and name in names[:k] else name
        for k, name in enumerate(names)
    ]
    for line, cells in rows:
        is_comment = (
            cells
            and cells[0].startswith("#")
            and not (manifest.parent / cells[0]).is_file()
            and (names[0] == "path" or not any(cells[1:]))
        )
        if not any(cells) or is_comment or [cell.casefold() for cell in cells] == names:
            continue
        require(
            not any(cells[len(names) :])
            and not any("\n" in c for n, c in zip(names, cells, strict=False) if n in COLUMNS),
            f"{manifest}, line {line}, has more cells than the header, or an unclosed quote. "
            f"Put quotes around a value that holds a {separator!r}.",
        )
        yield line, dict(zip(keys, cells, strict=False))


def _header(manifest: Path, lines: list[str], needed: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100]):
        for separator in ",;\t| ":
            cells = next(
                csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), []
            )
            names = [re.sub(r"^fs\W*hz\W*$", "fs", cell.strip().casefold()) for cell in cells]
            if set(needed) <= set(names):
                twice = [name for name in COLUMNS if names.count(name) > 1]
                require(not twice, f"{manifest} has the column {listing(twice)} twice. Remove one.")
                return number, separator, names
    raise EmgdlError(
        f"{manifest} has no header with {' and '.join(needed)}. Add one: {','.join(COLUMNS)}."
    )


def parse_rate(cell: str, where: str) -> float | None:
    match = re.fullmatch(
        r"(\d+(?:[.,]\d+)?(?:e\+?\d+)?)\s*(k?)(?:hz)?",
        re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", cell),
        re.I,
    )
    if match and (match[2] or not re.fullmatch(r"\d{1,3}[.,]\d{3}", match[1])):
        return float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
    require(not cell, f"{where} has fs={cell}, which is not a plain rate. Write it as, e.g., 4000.")
    return None


def parse_block(cell: str, where: str) -> BlockChoice:
    if cell.casefold() == "all":
        return "all"
    match = re.fullmatch(r"(\d+)(\.0)?", cell)  # pandas writes 1.0 in a column with gaps
    require(match or not cell, f"{where} has block={cell}. Write a whole number from 0, or all.")
    return int(match[1]) if match else None


def parse_gain(cell: str, where: str) -> float | None:
    match = re.fullmatch(r"[x×]?\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*[x×]?", cell, re.I)
    # The mark in 1,000 or 1.000 may be decimal or not.
    is_plain = match and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[1])
    gain = float(match[1].replace(",", ".")) if match and is_plain else None
    require(
        gain or not cell,
        f"{where} has gain={cell}, which is not a plain factor above 0. Write it as, e.g., 1000.",
    )
    return gain
