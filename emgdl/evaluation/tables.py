"""Tables for other programs, in which users' names stay text."""

import pandas as pd


def as_text(cell: object) -> object:
    """Mark text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r\n")
    return f"'{cell}" if risky else cell


def to_csv(table: pd.DataFrame) -> str:
    text = table.select_dtypes(exclude="number").map(as_text)
    safe = table.assign(**dict(text.items())).rename(columns=as_text)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def aligned(rows: list[list[str]]) -> str:
    """A table for the terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
