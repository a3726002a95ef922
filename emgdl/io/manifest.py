"""Reading a manifest, as a spreadsheet may have saved it."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from emgdl.errors import EmgdlError, listing, require
from emgdl.io.encoding import WESTERN, encoding_of
from emgdl.io.subject_column import subject_column

COLUMNS = ("path", "label", "subject", "fs", "unit", "channel", "block", "gain")
# What another code page looks like in Windows-1252: symbols, or words of only accented letters.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœµ°’–\xa0]|[^\x00-\x7f]{4}|"
    r"(?<![a-zA-Z])[^\x00-\x7f]{2}(?![a-zA-Z])|^[^a-zA-Z]*[^\x00-\x7f][^a-zA-Z]*$"
)

Row = tuple[int, dict[str, str]]


def manifest_rows(
    manifest: Path, *, needs_labels: bool = True, keep_columns: Sequence[str] = ()
) -> tuple[list[Row], tuple[str, ...]]:
    """Each row's line and cells by column, and any warning about the encoding."""
    try:
        encoding = encoding_of(manifest.read_bytes())
    except EmgdlError as error:
        raise EmgdlError(f"{manifest} {error} Save the manifest as CSV.") from None
    lines = manifest.read_text(encoding, errors="replace").split("\n")
    rows = list(_rows(manifest, lines, ["path", "label"] if needs_labels else ["path"]))
    if name := subject_column(manifest, [row for _, row in rows], COLUMNS):
        for _, row in rows:
            row["subject"] = row.pop(name)
    used = [(line, row.get(key, "")) for line, row in rows for key in (*COLUMNS, *keep_columns)]
    for line, cell in used:
        require(
            "\ufffd" not in cell and not (encoding == WESTERN and _NOT_WESTERN.search(cell)),
            f"{manifest}, line {line}, is in another encoding than UTF-8, such as Windows-1251 or "
            'Shift-JIS. Save the manifest as "CSV UTF-8".',
        )
    accented = [cell for _, cell in used if not cell.replace("µ", "").isascii()]
    if encoding == WESTERN and accented:
        return rows, (f"The manifest was read as Windows-1252, which gives {accented[0]}.",)
    return rows, ()


def _rows(manifest: Path, lines: list[str], needed: list[str]) -> Iterator[Row]:
    import pandas as pd  # slow to import

    start, separator = _header(manifest, lines, needed)
    remedy = f"Put quotes around a value that holds a {separator!r}."
    most_cells = 1 + max(line.count(separator) for line in lines)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(lines[start:])),
            sep=separator,
            names=range(most_cells),
            dtype=str,
            na_filter=False,  # NA and 007 are codes
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        raise EmgdlError(f"{manifest} has an unclosed quote. {remedy}") from None
    header, *body = table.to_numpy().tolist()
    names = list(map(_column_name, header))
    twice = [name for name in COLUMNS if names.count(name) > 1]
    require(not twice, f"{manifest} has the column {listing(twice)} twice. Remove one.")
    # A repeated column gets a number, so that it does not replace the first.
    keys = [
        f"{name} {names[: k + 1].count(name)}" if name and name in names[:k] else name
        for k, name in enumerate(names)
    ]
    width = 1 + re.sub(r'"[^"]*"| (?= )', "", lines[start]).count(separator)
    line = start + 1
    for raw in body:
        line += 1 + "".join(raw).count("\n")
        cells = [cell.strip() for cell in raw]
        is_comment = (
            cells[0].startswith("#")
            and not (manifest.parent / cells[0]).is_file()
            and (names[0] == "path" or not any(cells[1:]))
        )
        if not any(cells) or is_comment or list(map(_column_name, cells)) == names:
            continue
        row = {key: cell for key, cell in zip(keys, cells, strict=True) if key}
        require(
            not any(cells[width:]) and not any("\n" in row.get(name, "") for name in COLUMNS),
            f"{manifest}, line {line}, has more cells than the header, or an unclosed quote. "
            + remedy,
        )
        yield line, row


def _header(manifest: Path, lines: list[str], needed: list[str]) -> tuple[int, str]:
    """The header's line, from 0, and its separator. Titles may stand above it."""
    for number, line in enumerate(lines[:100]):
        for separator in ",;\t| ":
            if set(needed) <= set(map(_column_name, line.replace('"', "").split(separator))):
                return number, separator
    raise EmgdlError(
        f"{manifest} has no header with {' and '.join(needed)}. Add one: {','.join(COLUMNS)}."
    )


def _column_name(cell: str) -> str:
    return re.sub(r"^fs\W*hz\W*$", "fs", cell.strip().casefold())
