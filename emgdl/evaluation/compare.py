"""Ranking runs that were tested on the same data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from emgdl.errors import listing, require
from emgdl.evaluation.intervals import against_best, intervals
from emgdl.evaluation.run_files import calls_in, saved_windows
from emgdl.evaluation.stored_runs import StoredRun, check_same_data, factors_of, find_runs
from emgdl.evaluation.tally import Tally
from emgdl.recording.details import RESULT_COLUMNS
from emgdl.settings import checked

Metric = Literal["balanced_accuracy", "accuracy", "macro_f1", "auroc"]
_TITLES = {"macro_f1": "Macro F1", "auroc": "Macro AUROC"}
_ALL = ""  # the one stratum of a comparison that is not divided by a detail


@dataclass(frozen=True)
class RankedRecipe:
    """One recipe, with its seeds pooled."""

    factors: dict[str, str]
    score: float  # NaN if it is undefined
    interval: list[float] | None
    p: float | None  # against the best; None for the best itself, or with too few subjects
    seeds: int
    seconds: float
    subjects: int
    is_best: bool


@dataclass(frozen=True)
class Comparison:
    entries: list[RankedRecipe]  # best first, within each value of `by`
    by: str | None  # the factor that is a detail of the records
    data: str
    title: str
    subtitle: str
    warnings: list[str]
    failed: list[str]
    footnote: str = (
        "Brackets hold 95% intervals from resampling subjects. p is from a paired test over "
        "subjects against the best run, corrected for all pairs; above 0.05, the data do not show "
        "that the run is worse."
    )


def compare(
    folders: Sequence[Path],
    level: str = "record",
    metric: str = "balanced_accuracy",
    part: str = "test",
    by: str | None = None,
) -> Comparison:
    checked("level", level, Literal["window", "record", "subject"])
    checked("metric", metric, Metric)
    checked("part", part, Literal["test", "val"])
    checked("by", by, str | None)
    runs, failed = find_runs(folders)
    by_recipe = defaultdict(list)
    for run in runs:
        by_recipe[run.recipe].append(run)
    groups = list(by_recipe.values())
    check_same_data(groups)
    strata = _tallies_by_stratum(groups, level, metric, part, by)
    factors = factors_of(groups)
    column = f"by {by}" if by in factors[0] else by
    entries = []
    warnings = list(dict.fromkeys(w for run in runs for w in run.metrics["warnings"]))
    first = runs[0].metrics
    for value, tallies in strata.items():
        named = [own | {column: value} if column else own for own in factors]
        ranked = _ranked(groups, named, tallies, "macro_auroc" if metric == "auroc" else metric)
        warnings += _caveats(ranked[0], tallies[0], first["classes"], by and f"{by} {value}")
        entries += ranked
    if part == "val" and first["split"]["folds"] > 1 and not first["split"].get("shared_val"):
        warnings.append(
            "One fold's validation subjects are another's test subjects, so this choice is not "
            "independent of the test scores. Train with split.shared_val=true to keep them apart."
        )
    whole = Tally.pooled([tallies[0] for tallies in strata.values()])
    word = "validation" if part == "val" else "test"
    chance = "" if by else f"; chance is {(whole.chance() | {'auroc': 0.5})[metric]:.2f}"
    subjects = f"{len(set(whole.names))} {word} subjects"
    title = _TITLES.get(metric, metric.replace("_", " ").capitalize())
    return Comparison(
        entries,
        by=column,
        data=first["data"]["name"],
        title=f"{title} per {level} on {first['data']['name']}" + (f", by {by}" if by else ""),
        subtitle=f"Split by {first['split']['by']}; {subjects}{chance}.",
        warnings=warnings,
        failed=failed,
    )


def _ranked(
    groups: list[list[StoredRun]], factors: list[dict[str, str]], tallies: list[Tally], metric: str
) -> list[RankedRecipe]:
    shares = [tally.shares(metric) for tally in tallies]
    best = np.argmax([share.sum() for share in shares])
    entries = []
    for k, p in enumerate(against_best(shares)):
        score = float(shares[k].sum())
        interval = (intervals(tallies[k]) or {}).get(metric)
        entry = RankedRecipe(
            factors[k],
            score,
            interval,
            p=float(p) if interval and k != best else None,
            seeds=len(groups[k]),
            seconds=float(np.mean([sum(run.metrics["seconds"].values()) for run in groups[k]])),
            subjects=len(set(tallies[k].names)),
            is_best=bool(k == best and np.isfinite(score)),
        )
        entries.append(entry)
    return sorted(entries, key=lambda entry: -entry.score)


def _caveats(best: RankedRecipe, tally: Tally, classes: list[str], where: str | None) -> list[str]:
    caveats = []
    if not best.interval:
        place = f" with {where}" if where else ""
        caveats.append(f"There are too few subjects{place} for intervals or tests.")
    if where and (absent := [name for k, name in enumerate(classes) if k not in tally.label]):
        caveats.append(
            f"No record with {where} is of class {listing(absent)}, so its scores cannot be "
            "compared with the others'."
        )
    return caveats


def _tallies_by_stratum(
    groups: list[list[StoredRun]], level: str, metric: str, part: str, by: str | None
) -> dict[str, list[Tally]]:
    """For each value of the detail, a tally per recipe."""
    if part == "test" and metric != "auroc" and not by:  # then metrics.json is enough
        return {_ALL: [Tally.pooled([_stored_tally(run, level) for run in g]) for g in groups]}
    found: dict[str, dict[int, list[Tally]]] = defaultdict(lambda: defaultdict(list))
    scored = {}
    for k, group in enumerate(groups):
        records: set[tuple[str, str]] = set()
        for run in group:
            windows = saved_windows(run.folder, run.metrics, part)
            values = _values_of(by, windows, run.folder)
            records |= set(zip(windows["record"], values, strict=True))
            for value, own in windows.groupby(values):
                calls = calls_in(own, run.metrics["classes"], run.settings["vote"])[level]
                found[str(value)][k].append(Tally.of(calls, auroc=metric == "auroc"))
        scored[frozenset(records)] = group[0].folder
    require(
        len(scored) == 1,
        f"{listing(scored.values(), 4)} differ in the records of their {part} part"
        f"{f', or in their {by}' if by else ''}, so they cannot be ranked. "
        "Compare runs with the same data, split and seeds.",
    )
    return {value: list(map(Tally.pooled, found[value].values())) for value in sorted(found)}


def _values_of(by: str | None, windows: pd.DataFrame, folder: Path) -> pd.Series:
    if not by:
        return pd.Series(_ALL, windows.index)
    details = [name for name in windows if name == "cohort" or not RESULT_COLUMNS.fullmatch(name)]
    require(
        by in details,
        f"The records of {folder} have no {by} to divide them by. "
        + (f"Choose from {listing(details, 30)}." if details else "Give details in a manifest."),
    )
    values = windows[by]
    if by == "age":
        values = values.map(lambda age: age and f"{int(age) // 10 * 10}–{int(age) // 10 * 10 + 9}")
    return values.replace("", "unknown")


def _stored_tally(run: StoredRun, level: str) -> Tally:
    entries = run.metrics["subjects"]
    return Tally(
        [entry.get("person", key) for key, entry in entries.items()],
        np.array([run.metrics["classes"].index(entry["label"]) for entry in entries.values()]),
        np.array([entry[level] for entry in entries.values()]),
    )
