"""A comparison as text, Markdown, CSV, LaTeX and HTML."""

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from emgdl.errors import listing, require
from emgdl.evaluation.compare import Comparison, RankedRecipe
from emgdl.evaluation.paired import Difference
from emgdl.reports import tables
from emgdl.reports.curve import curve, number_in, numeric_factor
from emgdl.reports.pages import render
from emgdl.reports.style import PICTURES, for_print
from emgdl.reports.tables import with_interval


def as_text(comparison: Comparison) -> str:
    return _document(comparison, tables.aligned, str)


def as_markdown(comparison: Comparison) -> str:
    return _document(comparison, tables.markdown, tables.markdown_text)


def as_latex(comparison: Comparison) -> str:
    return _document(comparison, tables.latex, tables.latex_text)


def as_csv(comparison: Comparison) -> str:
    return tables.to_csv(as_table(comparison))


def as_table(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for entry in comparison.entries:
        low, high = entry.interval or (math.nan, math.nan)
        p = math.nan if entry.p is None else entry.p
        scores = {"score": entry.score, "low": low, "high": high, "p": p}
        scores |= {"seeds": entry.seeds, "seconds": entry.seconds}
        if comparison.by:
            scores["subjects"] = entry.subjects
        scores["sd"] = math.nan if entry.sd is None else entry.sd
        value, interval, _ = entry.difference or Difference(math.nan)
        low, high = interval or (math.nan, math.nan)
        scores |= {"difference": value, "difference_low": low, "difference_high": high}
        rows.append(entry.factors | scores)
    return pd.DataFrame(rows)


def as_html(comparison: Comparison) -> str:
    better = comparison.measure.better
    entries = [entry for entry in comparison.entries if not math.isnan(entry.score)]
    scores = {_place(entry, comparison.by): better * entry.score for entry in entries}
    best = max(scores.values(), default=0)
    span = max(best - min(scores.values(), default=0), 0.1)  # so small differences look small
    heats = {place: 0.85 - 0.8 * (best - score) / span for place, score in scores.items()}
    return render(
        "compare.html",
        c=comparison,
        matrix=_matrix(comparison),
        heats=heats,
        ranking=_ranking(comparison),
        curve=curve(comparison) if numeric_factor(comparison) else None,
    )


FORMS = {".md": as_markdown, ".csv": as_csv, ".tex": as_latex, ".html": as_html}


def check_kind(output: Path) -> None:
    is_folder = output.is_dir() or not output.suffix[1:].isalpha()
    require(
        is_folder or output.suffix.lower() in (*FORMS, *PICTURES),
        f"-o {output} is not of a kind that can be written. Use {listing([*FORMS, *PICTURES])}, "
        "or a folder.",
    )


def output_files(output: Path, comparison: Comparison) -> list[Path]:
    """The file that is named, or one of each form in the folder that is named."""
    if output.suffix.lower() in (*FORMS, *PICTURES):
        return [output]
    curves = ["curve.pdf", "curve.png"] if numeric_factor(comparison) else []
    return [output / name for name in (*(f"compare{suffix}" for suffix in FORMS), *curves)]


def content_of(file: Path, comparison: Comparison) -> str | bytes:
    suffix = file.suffix.lower()
    return FORMS[suffix](comparison) if suffix in FORMS else for_print(curve(comparison), file)


def _document(
    c: Comparison, table: Callable[[list[list[str]]], str], text: Callable[[str], str]
) -> str:
    notes = [c.footnote, *c.warnings, *(f"No result: {line}" for line in c.failed)]
    parts = [
        text(f"{c.title}. {c.subtitle}"),
        table(_matrix(c)),
        table(_ranking(c)),
        *map(text, notes),
    ]
    return "\n\n".join(parts) + "\n"


def _axes(entry: RankedRecipe, by: str | None) -> tuple[list[str], list[str]]:
    """The factors along the rows and along the columns."""
    first_and_last = {"model": -1, "denoise": 1, by: 2}
    keys = sorted(entry.factors, key=lambda key: first_and_last.get(key, 0))
    return (keys[:-1], keys[-1:]) if len(keys) > 1 else (keys, [])


def _place(entry: RankedRecipe, by: str | None) -> tuple[str, str]:
    row, column = (", ".join(entry.factors[key] for key in keys) for keys in _axes(entry, by))
    return row, column or "score"


def _score(entry: RankedRecipe) -> str:
    return with_interval(None if math.isnan(entry.score) else entry.score, entry.interval)


def _in_order(name: str) -> tuple[bool, float, str]:
    return name != "none", number_in(name) or 0, name


def _matrix(comparison: Comparison) -> list[list[str]]:
    cells = {_place(entry, comparison.by): _score(entry) for entry in comparison.entries}
    rows, columns = (sorted(set(axis), key=_in_order) for axis in zip(*cells, strict=True))
    axes = _axes(comparison.entries[0], comparison.by)
    corner = " × ".join(", ".join(keys) for keys in axes if keys)
    return [
        [corner, *columns],
        *([row, *(cells.get((row, c), "-") for c in columns)] for row in rows),
    ]


def _ranking(comparison: Comparison) -> list[list[str]]:
    has_seeds = any(entry.seeds > 1 for entry in comparison.entries)
    rows = []
    for entry in comparison.entries:
        p = tables.p_value(entry.p) if entry.p else "-"
        cells = {"score": _score(entry)}
        if has_seeds:
            cells["SD over seeds"] = "-" if entry.sd is None else f"{entry.sd:.3f}"
        cells["difference"] = tables.signed(*entry.difference[:2]) if entry.difference else "-"
        cells["p"] = "best" if entry.is_best else "tied" if entry.is_tied else p
        cells |= {"seeds": str(entry.seeds), "seconds": f"{entry.seconds:.0f}"}
        if comparison.by:
            cells["subjects"] = str(entry.subjects)
        rows.append([*entry.factors.values(), *cells.values()])
    return [[*comparison.entries[0].factors, *cells], *rows]
