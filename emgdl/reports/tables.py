"""Tables for other programs, in which users' names stay text."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tabulate import tabulate

if TYPE_CHECKING:
    import pandas as pd

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "×": r"$\times$",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"}


def as_text(cell: object) -> object:
    """Mark text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r\n")
    return f"'{cell}" if risky else cell


def to_csv(table: "pd.DataFrame") -> str:
    text = table.select_dtypes(exclude="number").map(as_text)
    safe = table.assign(**dict(text.items())).rename(columns=as_text)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\n")


def aligned(rows: list[list[str]]) -> str:
    """A table for the terminal."""
    return tabulate(rows, tablefmt="plain", disable_numparse=True)


def markdown(rows: list[list[str]]) -> str:
    header, *body = ([markdown_text(cell) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", " ".join(text.split()))


def latex(rows: list[list[str]]) -> str:
    header, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
    begin = rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}"
    return "\n".join([begin, header, r"\hline", *body, r"\end{tabular}"])


def latex_text(text: str) -> str:
    """pdfLaTeX stops at most letters beyond Western Europe's, so those are given by their code."""
    escaped = text.translate(str.maketrans(_LATEX))
    return re.sub(r"[^ -~À-ÏÑ-Ýß-ïñ-ýÿ]", lambda match: f"U+{ord(match[0]):04X}", escaped)


def score_cell(scores: Mapping[str, Any], name: str, digits: int = 3) -> str:
    """One of a level's scores in metrics.json, with its interval."""
    return with_interval(scores.get(name), (scores["intervals"] or {}).get(name), digits)


def signed(value: float, interval: Sequence[float] | None) -> str:
    """A difference with its interval, whose ends keep their sign where they round to 0."""
    ends = f" ({interval[0]:+.3f} to {interval[1]:+.3f})" if interval else ""
    return f"{value:+.3f}{ends}"


def p_value(p: float) -> str:
    """Rounded up, so that one above 0.05 never reads as 0.050."""
    return f"{math.ceil(round(p * 1000, 6)) / 1000:.3f}"


def with_interval(value: float | None, interval: Sequence[float] | None, digits: int = 3) -> str:
    if value is None:
        return "undefined"
    if not interval:
        return f"{value:.{digits}f}"
    dash = " to " if interval[0] < 0 else "–"
    return f"{value:.{digits}f} ({interval[0]:.2f}{dash}{interval[1]:.2f})"
