"""A comparison as text, Markdown, CSV, LaTeX and HTML."""

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from emgdl.errors import listing, require
from emgdl.evaluation.compare import Comparison, RankedRecipe
from emgdl.reports import tables
from emgdl.reports.pages import render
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
        rows.append(entry.factors | scores | {"seeds": entry.seeds, "seconds": entry.seconds})
    return pd.DataFrame(rows)


def as_html(comparison: Comparison) -> str:
    best, worst = comparison.entries[0].score, comparison.entries[-1].score
    span = max(best - worst, 0.1)  # so that differences of no size do not look large
    heats = {_place(e): 0.85 - 0.8 * (best - e.score) / span for e in comparison.entries}
    return render(
        "compare.html",
        c=comparison,
        matrix=_matrix(comparison),
        heats=heats,
        ranking=_ranking(comparison),
    )


FORMS = {".md": as_markdown, ".csv": as_csv, ".tex": as_latex, ".html": as_html}


def output_files(output: Path) -> list[Path]:
    """The file that is named, or one of each form in the folder that is named."""
    if output.suffix.lower() in FORMS:
        return [output]
    require(
        output.is_dir() or not output.suffix[1:].isalpha(),
        f"-o {output} is not of a kind that can be written. Use {listing(FORMS)} or a folder.",
    )
    return [output / f"compare{suffix}" for suffix in FORMS]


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


def _axes(entry: RankedRecipe) -> tuple[list[str], list[str]]:
    """The factors along the rows and along the columns."""
    first_and_last = {"model": -1, "denoise": 1}
    keys = sorted(entry.factors, key=lambda key: first_and_last.get(key, 0))
    return (keys[:-1], keys[-1:]) if len(keys) > 1 else (keys, [])


def _place(entry: RankedRecipe) -> tuple[str, str]:
    row, column = (", ".join(entry.factors[key] for key in keys) for keys in _axes(entry))
    return row, column or "score"


def _matrix(comparison: Comparison) -> list[list[str]]:
    cells = {_place(e): with_interval(e.score, e.interval) for e in comparison.entries}
    rows, columns = (
        sorted(set(axis), key=lambda n: (n != "none", n)) for axis in zip(*cells, strict=True)
    )
    corner = " × ".join(", ".join(keys) for keys in _axes(comparison.entries[0]) if keys)
    return [
        [corner, *columns],
        *([row, *(cells.get((row, c), "-") for c in columns)] for row in rows),
    ]


def _ranking(comparison: Comparison) -> list[list[str]]:
    rows = [[*comparison.entries[0].factors, "score", "p", "seeds", "seconds"]]
    for rank, e in enumerate(comparison.entries):
        p = f"{max(e.p, 0.001):.3f}" if e.p else "-"
        if rank == 0:
            p = "best"
        rows.append(
            [
                *e.factors.values(),
                with_interval(e.score, e.interval),
                p,
                str(e.seeds),
                f"{e.seconds:.0f}",
            ]
        )
    return rows
