"""A study's tables as text, Markdown, LaTeX and CSV."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from emgdl.errors import listing, require
from emgdl.evaluation.paired import Difference
from emgdl.evaluation.study import Column, Study
from emgdl.reports import tables
from emgdl.reports.participants import participant_tables

SUFFIXES = (".tex", ".md", ".csv")
RUNS_PER_TABLE = 3  # in LaTeX, where more would not fit the page
# Outside a document, the file starts one of its own.
_OPENING = r"""\makeatletter
\ifx\@nodocument\relax\def\emgdlend{}\else
  \documentclass{article}\def\emgdlend{\end{document}}\begin{document}
\fi
\makeatother"""


class Table(NamedTuple):
    label: str
    caption: str
    rows: list[list[str]]
    notes: list[str]


def as_text(study: Study) -> str:
    return _document(study, tables.aligned, str)


def files_of(study: Study, output: Path) -> dict[Path, str]:
    """A CSV file holds one table, so the participants get a second."""
    suffix = output.suffix.lower()
    require(suffix in SUFFIXES, f"-o {output} must end in {listing(SUFFIXES)}.")
    if suffix == ".md":
        return {output: _document(study, tables.markdown, tables.markdown_text)}
    if suffix == ".tex":
        parts = [_latex(table, output.stem) for table in _tables(study, RUNS_PER_TABLE)]
        return {output: "\n\n".join([_OPENING, *parts, r"\emgdlend"]) + "\n"}
    second = output.with_name(f"{output.stem}_participants.csv")
    return {output: tables.to_csv(_scores(study)), second: tables.to_csv(_people(study))}


def _tables(study: Study, runs_per_table: int) -> list[Table]:
    results, differences = [], []
    for _, subgroup in groupby(study.columns, lambda column: column.subgroup):
        columns = list(subgroup)
        results += _in_parts(columns, runs_per_table)
        differences += _in_parts([own for own in columns if own.differences], runs_per_table)
    found = [_results(study, columns, k) for k, columns in enumerate(results, 1)]
    found += [_differences(study, columns, k) for k, columns in enumerate(differences, 1)]
    runs_by_table: dict[str, list[str]] = {}  # runs on the same people share a table
    people = {}
    for column in study.columns:
        for table in participant_tables(column.participants):
            runs_by_table.setdefault(repr(table), []).append(column.name)
            people[repr(table)] = table
    for number, (key, table) in enumerate(people.items(), 1):
        caption = (
            f"Participants: the {table.part} part of {listing(runs_by_table[key], 4)}. Ages are "
            "the mean ± SD and the range."
        )
        found.append(Table(f"participants-{number}", caption, table.rows, [table.exclusions]))
    return found


def _in_parts(columns: list[Column], size: int) -> list[list[Column]]:
    return [columns[first : first + size] for first in range(0, len(columns), size)]


def _scope(study: Study, column: Column) -> str:
    return f"per {study.level}" + (f", for {column.subgroup}" if column.subgroup else "")


def _results(study: Study, columns: list[Column], number: int) -> Table:
    rows = [
        ["", *(column.name for column in columns)],
        ["Test set", *(column.test_set for column in columns)],
        ["Test subjects", *(str(column.subjects) for column in columns)],
    ]
    if any(column.seeds > 1 for column in columns):
        rows.append(["Seeds", *(str(column.seeds) for column in columns)])
    for name, title in study.titles.items():
        scores = (column.scores.get(name) for column in columns)
        rows.append([title, *(tables.with_interval(*own, 2) if own else "-" for own in scores)])
        sds = [column.sds.get(name) for column in columns]
        if any(sd is not None for sd in sds):
            rows.append(["SD over seeds", *("-" if sd is None else f"{sd:.3f}" for sd in sds)])
    about: dict[str, list[str]] = {}
    for column in columns:
        for note in column.notes:
            about.setdefault(note, []).append(column.name)
    notes = [f"{listing(names, 4)}: {note}" for note, names in about.items()]
    caption = (
        f"Results {_scope(study, columns[0])}, with 95% intervals from resampling subjects. "
        f"{study.rule}"
    )
    return Table(f"results-{number}", caption, rows, notes)


def _differences(study: Study, columns: list[Column], number: int) -> Table:
    def cell(difference: Difference | None) -> str:
        if not difference:
            return "-"
        p = f", p = {tables.p_value(difference.p)}" if difference.p else ""
        return tables.signed(difference.value, difference.interval) + p

    rows = [["", *(f"{column.name} minus {column.reference}" for column in columns)]]
    for name, title in study.titles.items():
        if any(name in column.differences for column in columns):
            rows.append([title, *(cell(column.differences.get(name)) for column in columns)])
    caption = (
        f"Differences {_scope(study, columns[0])}, between runs with the same test data. The 95% "
        "intervals and p are paired by subject, and corrected for all pairs of those runs."
    )
    return Table(f"differences-{number}", caption, rows, [])


def _document(
    study: Study, table: Callable[[list[list[str]]], str], text: Callable[[str], str]
) -> str:
    parts = []
    for own in _tables(study, len(study.columns)):
        parts += [text(own.caption), table(own.rows), *map(text, filter(None, own.notes))]
    return "\n\n".join([*parts, *(text(f"No result: {line}") for line in study.failed)]) + "\n"


def _latex(table: Table, stem: str) -> str:
    stem = "".join(filter(str.isalnum, stem.encode("ascii", "ignore").decode()))
    others = len(table.rows[0]) - 1
    widths = [0.22, *[min(0.24, 0.72 / others)] * others]
    columns = "".join(rf"p{{{width:.2f}\linewidth}}" for width in widths)
    cell = r"\raggedright {}".format
    header, *body = (
        " & ".join(cell(tables.latex_text(text)) for text in row) + r" \tabularnewline"
        for row in table.rows
    )
    notes = " ".join(map(tables.latex_text, filter(None, table.notes)))
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            rf"\caption{{{tables.latex_text(table.caption)}}}",
            rf"\label{{tab:{stem}-{table.label}}}",
            r"\footnotesize\setlength{\tabcolsep}{2pt}\smallskip",
            rf"\begin{{tabular}}{{{columns}}}",
            *[r"\hline", header, r"\hline", *body, r"\hline"],
            r"\end{tabular}",
            *([rf"\par\smallskip {notes}"] if notes else []),
            r"\end{table}",
        ]
    )


def _scores(study: Study) -> pd.DataFrame:
    rows = []
    has_subgroups = any(column.subgroup for column in study.columns)
    for column in study.columns:
        row: dict[str, object] = {"run": column.name, "test_set": column.test_set}
        if has_subgroups:
            row["subgroup"] = column.subgroup or "all"
        row |= {"level": study.level, "subjects": column.subjects, "seeds": column.seeds}
        for name in study.titles:
            value, interval = column.scores.get(name, (None, None))
            low, high = interval or (None, None)
            row |= {name: value, f"{name}_low": low, f"{name}_high": high}
        row |= {"notes": " ".join([study.rule, *column.notes]), "reference": column.reference}
        for name in study.titles:
            value, interval, p = column.differences.get(name, (None, None, None))
            low, high = interval or (None, None)
            row |= {f"{name}_sd": column.sds.get(name), f"{name}_difference": value}
            row |= {f"{name}_difference_low": low, f"{name}_difference_high": high, f"{name}_p": p}
        rows.append(row)
    return pd.DataFrame(rows)


def _people(study: Study) -> pd.DataFrame:
    rows = []
    for column in study.columns:
        for part, (classes, *body), exclusions in participant_tables(column.participants):
            for k, name in enumerate(classes[1:], 1):
                facts = {row[0].lower(): row[k] for row in body} | {"exclusions": exclusions}
                rows.append({"run": column.name, "part": part, "class": name} | facts)
    return pd.DataFrame(rows)
