"""What a manifest passes on to the results: valid details, and the columns that the user names."""

from collections import defaultdict
from collections.abc import Sequence

from emgdl.errors import EmgdlError, listing, require
from emgdl.io.header_details import detail_named
from emgdl.io.manifest import Row
from emgdl.recording.details import DETAILS, RESULT_COLUMNS, given_details, is_unstated
from emgdl.recording.vocabulary import muscle_in, needle_in

_LISTED = {"muscle": muscle_in, "needle": needle_in}  # other text in these may be a person's name


def manifest_details(
    rows: Sequence[Row], keep_columns: Sequence[str] = ()
) -> tuple[list[dict[str, str | int]], list[str]]:
    """Each row's details, followed by the kept columns as text, and warnings."""
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    filled = [name for name in names if any(row[name] for _, row in rows)]
    columns = {detail: detail for detail in DETAILS if detail in filled}
    for name in filled:
        if detail := detail_named(name):  # such as gender
            columns.setdefault(detail, name)
    _check_kept(keep_columns, names)
    own = [name for name in keep_columns if name not in (*DETAILS, *columns.values())]
    invalid: dict[str, list[int]] = defaultdict(list)
    found = []
    for line, row in rows:
        valid: dict[str, str] = {}
        for detail, name in columns.items():
            if is_unstated(row[name]):
                continue
            is_allowed = detail not in _LISTED or name in keep_columns or _LISTED[detail](row[name])
            if is_allowed and _are_valid(valid | {detail: row[name]}):
                valid[detail] = row[name]
            else:
                invalid[detail].append(line)
        found.append({**given_details(valid), **{name: row[name] for name in own if row[name]}})
    return found, [_warning(detail, columns[detail], lines) for detail, lines in invalid.items()]


def _check_kept(keep_columns: Sequence[str], names: list[str]) -> None:
    for name in keep_columns:
        require(
            name in names or not names,
            f"split.by or data.keep_columns names {name}, but the manifest has no such column. "
            f"Choose among {listing(names, 50)}.",
        )
        require(
            not RESULT_COLUMNS.fullmatch(name),
            f"split.by or data.keep_columns names {name}, but the results have such a column "
            "already. Leave it out, or rename it in the manifest.",
        )


def _are_valid(cells: dict[str, str]) -> bool:
    try:
        given_details(cells)
    except EmgdlError:
        return False
    return True


def _warning(detail: str, column: str, lines: list[int]) -> str:
    """It quotes no cell, as an invalid age may be a date of birth."""
    remedy = f" To use any name, add {column} to data.keep_columns." if detail in _LISTED else ""
    return (
        f"The manifest's {column} is not understood in line {listing(lines)}, and is not used "
        f"there. docs/data.md lists the valid values.{remedy}"
    )
