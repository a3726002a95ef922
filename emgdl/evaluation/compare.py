"""Ranking runs that were tested on the same data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from emgdl.errors import listing, require
from emgdl.evaluation.gains import mean_interval
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.measures import Measure, measure_named
from emgdl.evaluation.neutral import without_names
from emgdl.evaluation.paired import against_best, influences
from emgdl.evaluation.run_files import calls_in, is_of_denoiser, require_tested, saved_windows
from emgdl.evaluation.stored_runs import StoredRun, check_same_data, factors_of, find_runs, grouped
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Level
from emgdl.recording.details import RESULT_COLUMNS
from emgdl.settings import checked
from emgdl.utils.healthy import healthy_among

TIE = 1e-9
_ALL = ""  # the one stratum of a comparison that is not divided by a detail
RULES = {  # by `counts_declined`
    False: "Records that predict would decline are scored like the others.",
    True: "In every run, records that predict declines count as wrong calls, and are left out of "
    "the measures of the probabilities.",
}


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
    is_best: bool  # alone; recipes that share the best score are tied
    is_tied: bool = False


@dataclass(frozen=True)
class Comparison:
    entries: list[RankedRecipe]  # best first, within each value of `by`
    by: str | None  # the factor that is a detail of the records
    data: str
    title: str
    subtitle: str
    warnings: list[str]
    failed: list[str]
    measure: Measure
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
    checked("level", level, Level)
    checked("part", part, Literal["test", "val"])
    checked("by", by, str | None)
    runs, failed = find_runs(folders)
    groups = grouped(runs)
    if any(is_of_denoiser(run.metrics) for run in runs):
        require(
            (level, metric, by) == ("record", "balanced_accuracy", None),
            "Denoisers are ranked by their gain over gcd. Drop --level, --metric and --by.",
        )
        return _of_denoisers(groups, part, failed)
    check_same_data(groups)
    measure = measure_named(metric, runs[0].metrics["classes"])
    require(
        measure.better,
        f"{metric} is best at neither end, so it cannot be ranked. `emgdl table` shows it.",
    )
    declines = counts_declined(runs)
    strata = tallies_by_stratum(groups, level, measure.needs_probabilities, part, by, declines)
    factors = factors_of(groups)
    column = f"by {by}" if by in factors[0] else by
    entries = []
    warnings = without_names(w for run in runs for w in run.metrics["warnings"])
    first = runs[0].metrics
    for value, tallies in strata.items():
        named = [own | {column: value} if column else own for own in factors]
        scores = [float(tally.scores().get(measure.key, np.nan)) for tally in tallies]
        scored = [tally for tally, score in zip(tallies, scores, strict=True) if np.isfinite(score)]
        paired = influences(scored, measure.key) if scored else np.empty(0)
        bounds = [(intervals(tally, per_class=True) or {}).get(measure.key) for tally in tallies]
        ranked = _ranked(groups, named, scores, paired, bounds, len(set(tallies[0].names)), measure)
        warnings += _caveats(ranked[0], tallies[0], first["classes"], by and f"{by} {value}")
        entries += ranked
    if part == "val" and first["split"]["folds"] > 1 and not first["split"].get("shared_val"):
        warnings.append(
            "One fold's validation subjects are another's test subjects, so this choice is not "
            "independent of the test scores. Train with split.shared_val=true to keep them apart."
        )
    whole = Tally.pooled([tallies[0] for tallies in strata.values()])
    word = "validation" if part == "val" else "test"
    guessed = 0.5 if "auroc" in measure.key else whole.chance().get(measure.key)
    chance = "" if by or not guessed else f"; chance is {guessed:.2f}"
    subjects = f"{len(set(whole.names))} {word} subjects"
    title = measure.title + ("," if "," in measure.title else "")
    return Comparison(
        entries,
        by=column,
        data=first["data"]["name"],
        title=f"{title} per {level} on {first['data']['name']}" + (f", by {by}" if by else ""),
        subtitle=f"Split by {first['split']['by']}; {subjects}{chance}. {RULES[declines]}",
        warnings=warnings,
        failed=failed,
        measure=measure,
    )


def _of_denoisers(groups: list[list[StoredRun]], part: str, failed: list[str]) -> Comparison:
    key = "validation" if part == "val" else "test"
    runs = [run for group in groups for run in group]
    others = [
        run.folder for run in runs if not (is_of_denoiser(run.metrics) and run.metrics.get(key))
    ]
    require(
        not others, f"{listing(others, 4)} has no {key} gains. Compare it apart from denoisers."
    )
    check_same_data(groups)
    by_subject = [
        pd.DataFrame([cast(Any, run.metrics)[key]["by_subject"] for run in group])
        .mean()
        .sort_index()
        for group in groups
    ]
    paired = np.array(by_subject)
    scores, subjects = paired.mean(axis=1).tolist(), paired.shape[1]
    bounds = [mean_interval(gains) for gains in by_subject]
    measure = Measure("gain_over_gcd_db", "Gain over gcd in dB")
    data = runs[0].metrics["data"]["name"]
    return Comparison(
        _ranked(groups, factors_of(groups), scores, paired, bounds, subjects, measure),
        by=None,
        data=data,
        title=f"{measure.title} on {data}",
        subtitle=f"{subjects} {key} subjects, under simulated noise.",
        warnings=without_names(w for run in runs for w in run.metrics["warnings"]),
        failed=failed,
        measure=measure,
    )


def _ranked(
    groups: list[list[StoredRun]],
    factors: list[dict[str, str]],
    scores: list[float],
    paired: np.ndarray,
    bounds: list[list[float] | None],
    subjects: int,
    measure: Measure,
) -> list[RankedRecipe]:
    """`paired` has a row for each score that is defined, as `against_best` takes it."""
    merits = np.nan_to_num(measure.better * np.array(scores), nan=-np.inf)
    defined = np.flatnonzero(np.isfinite(merits)).tolist()
    leaders = [k for k in defined if merits[k] >= merits.max() - TIE]
    tested: Any = (
        against_best(measure.better * paired, defined.index(leaders[0])) if defined else []
    )
    p_values = dict(zip(defined, map(float, tested), strict=True))
    entries = [
        RankedRecipe(
            factors[k],
            scores[k],
            bounds[k],
            p=p_values.get(k) if bounds[k] and k not in leaders else None,
            seeds=len(group),
            seconds=float(np.mean([sum(run.metrics["seconds"].values()) for run in group])),
            subjects=subjects,
            is_best=leaders == [k],
            is_tied=k in leaders and len(leaders) > 1,
        )
        for k, group in enumerate(groups)
    ]
    return [entries[k] for k in np.argsort(-merits, kind="stable")]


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


def counts_declined(runs: list[StoredRun]) -> bool:
    """An evaluation has no call for a declined record, so runs beside it must do without theirs."""
    return any("evaluated" in run.metrics for run in runs)


def tallies_by_stratum(
    groups: list[list[StoredRun]],
    level: str,
    probabilities: bool,
    part: str,
    by: str | None,
    declines: bool,
) -> dict[str, list[Tally]]:
    """For each value of the detail, a tally per recipe. `declines` is `counts_declined`."""
    rescored = declines and any(
        run.metrics["declined"]["records"]
        for g in groups
        for run in g
        if "evaluated" not in run.metrics and "untested" not in run.metrics
    )
    if part == "test" and not (probabilities or by or rescored):  # then metrics.json is enough
        return {_ALL: [Tally.pooled([_stored_tally(run, level) for run in g]) for g in groups]}
    found: dict[str, dict[int, list[Tally]]] = defaultdict(lambda: defaultdict(list))
    scored = {}
    for k, group in enumerate(groups):
        records: set[tuple[str, str]] = set()
        for run in group:
            windows = saved_windows(run.folder, run.metrics, part)
            if rescored:
                windows = _with_declined(windows, run)
            values = _values_of(by, windows, run.folder)
            records |= set(zip(windows["record"], values, strict=True))
            for value, own in windows.groupby(values):
                calls = calls_in(own, run.metrics["classes"], run.settings["vote"])[level]
                tally = Tally.of(calls, auroc=probabilities, probabilities=probabilities)
                found[str(value)][k].append(tally)
        scored[frozenset(records)] = group[0].folder
    require(
        len(scored) == 1,
        f"{listing(scored.values(), 4)} differ in the records of their {part} part"
        f"{f', or in their {by}' if by else ''}, so they cannot be ranked. "
        "Compare runs with the same data, split and seeds.",
    )
    return {value: list(map(Tally.pooled, found[value].values())) for value in sorted(found)}


def _with_declined(windows: pd.DataFrame, run: StoredRun) -> pd.DataFrame:
    """As in an evaluation, a declined record has one row, without probabilities."""
    # A name that looks like a formula was written with a leading quote.
    names = [quote + name for name in run.metrics["declined"]["records"] for quote in ("'", "")]
    is_declined = windows["record"].isin(names)
    windows.loc[is_declined, [f"p_{name}" for name in run.metrics["classes"]]] = np.nan
    return windows[~(is_declined & windows.duplicated("record"))]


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
    require_tested(run.folder, run.metrics)
    entries = run.metrics["subjects"]
    return Tally(
        [entry.get("person", key) for key, entry in entries.items()],
        np.array([run.metrics["classes"].index(entry["label"]) for entry in entries.values()]),
        np.array([entry[level] for entry in entries.values()]),
        healthy=healthy_among(run.metrics["classes"]),
    )
