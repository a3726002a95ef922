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
from emgdl.evaluation.intervals import MIN_SUBGROUP
from emgdl.evaluation.measures import Measure, measure_named
from emgdl.evaluation.neutral import without_names
from emgdl.evaluation.paired import Difference, paired_differences
from emgdl.evaluation.pooled import PooledSeeds, differences_from, seed_sd
from emgdl.evaluation.run_files import calls_in, is_of_denoiser, require_tested, saved_windows
from emgdl.evaluation.stored_runs import StoredRun, check_same_data, factors_of, find_runs, grouped
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Level
from emgdl.recording.details import RESULT_COLUMNS
from emgdl.settings import checked
from emgdl.utils.healthy import healthy_among

TIE = 1e-9
MOST_DB = 50  # bounds the interval of a difference between two denoisers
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
    sd: float | None  # over the seeds
    difference: Difference | None  # from the best; None for the best itself
    seeds: int
    seconds: float
    subjects: int
    is_best: bool  # alone; recipes that share the best score are tied
    is_tied: bool = False

    @property
    def p(self) -> float | None:
        """Against the best; None for the best itself, or with too few subjects."""
        return self.difference.p if self.difference and not self.is_tied else None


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
        "Brackets hold 95% intervals from resampling subjects. The difference from the best run, "
        "its interval and p are paired by subject, and corrected for all pairs. Above p = 0.05, "
        "the interval holds 0, and the data do not show that the run is worse. The seconds are "
        "those of fitting and testing, without the preparation of signals that the cache keeps."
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
    for value, by_recipe in strata.items():
        named = [own | {column: value} if column else own for own in factors]
        recipes = [PooledSeeds.of(seeds, subgroup=bool(by)) for seeds in by_recipe]
        scores = [recipe.scores.get(measure.key, np.nan) for recipe in recipes]
        order, leaders = _ranking(scores, measure)
        differences = differences_from(order[0], recipes, measure.key)
        ranked = [
            RankedRecipe(
                named[k],
                scores[k],
                recipes[k].intervals.get(measure.key),
                recipes[k].sds.get(measure.key),
                differences.get(k),
                subjects=recipes[k].subjects,
                **_standing(k, groups[k], leaders),
            )
            for k in order
        ]
        warnings += caveats(recipes[0], first["classes"], by and f"{by} {value}")
        entries += ranked
    if part == "val" and first["split"]["folds"] > 1 and not first["split"].get("shared_val"):
        warnings.append(
            "One fold's validation subjects are another's test subjects, so this choice is not "
            "independent of the test scores. Train with split.shared_val=true to keep them apart."
        )
    whole = Tally.pooled([Tally.pooled(by_recipe[0]) for by_recipe in strata.values()])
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
    by_seed = [
        pd.DataFrame([cast(Any, run.metrics)[key]["by_subject"] for run in group])
        for group in groups
    ]
    by_subject = [seeds.mean().sort_index() for seeds in by_seed]
    gains = np.array(by_subject)
    scores, subjects = gains.mean(axis=1).tolist(), gains.shape[1]
    measure = Measure("gain_over_gcd_db", "Gain over gcd in dB")
    order, leaders = _ranking(scores, measure)
    shares = np.full(gains.shape, 1 / subjects)
    differences = paired_differences(gains * shares, scores, order[0], shares, MOST_DB)
    if subjects < 2:
        differences = [Difference(own.value) for own in differences]
    factors = factors_of(groups)
    entries = [
        RankedRecipe(
            factors[k],
            scores[k],
            mean_interval(by_subject[k]),
            seed_sd(by_seed[k].mean(axis=1).tolist()),
            None if k == order[0] else differences[k],
            subjects=subjects,
            **_standing(k, groups[k], leaders),
        )
        for k in order
    ]
    data = runs[0].metrics["data"]["name"]
    return Comparison(
        entries,
        by=None,
        data=data,
        title=f"{measure.title} on {data}",
        subtitle=f"{subjects} {key} subjects, under simulated noise.",
        warnings=without_names(w for run in runs for w in run.metrics["warnings"]),
        failed=failed,
        measure=measure,
    )


def _ranking(scores: list[float], measure: Measure) -> tuple[list[int], list[int]]:
    """The positions from the best score to the undefined ones, and those that share the best."""
    merits = np.nan_to_num(measure.better * np.array(scores), nan=-np.inf)
    leaders = np.flatnonzero(np.isfinite(merits) & (merits >= merits.max() - TIE))
    return np.argsort(-merits, kind="stable").tolist(), leaders.tolist()


def _seconds(run: StoredRun) -> float:
    """Of fitting and testing. The earlier stages take no time if their results are in the cache."""
    return sum(run.metrics["seconds"].get(stage, 0) for stage in ("fit", "test"))


def _standing(position: int, group: list[StoredRun], leaders: list[int]) -> dict[str, Any]:
    return {
        "seeds": len(group),
        "seconds": float(np.mean([_seconds(run) for run in group])),
        "is_best": leaders == [position],
        "is_tied": position in leaders and len(leaders) > 1,
    }


def caveats(recipe: PooledSeeds, classes: list[str], subgroup: str | None) -> list[str]:
    """`subgroup` is a detail and its value, such as "sex female"."""
    found = []
    if not recipe.intervals:
        found.append(
            f"There are too few subjects with {subgroup} for intervals or tests: "
            f"{recipe.subjects} of the {MIN_SUBGROUP} that a subgroup needs."
            if subgroup
            else "There are too few subjects for intervals or tests: each class needs two."
        )
    absent = [name for k, name in enumerate(classes) if k not in recipe.tally.label]
    if subgroup and absent:
        found.append(
            f"No record with {subgroup} is of class {listing(absent)}, so its scores cannot be "
            "compared with the others'."
        )
    return found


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
) -> dict[str, list[list[Tally]]]:
    """For each value of the detail, a tally per recipe and seed. See `counts_declined`."""
    rescored = declines and any(
        run.metrics["declined"]["records"]
        for g in groups
        for run in g
        if "evaluated" not in run.metrics and "untested" not in run.metrics
    )
    if part == "test" and not (probabilities or by or rescored):  # then metrics.json is enough
        return {_ALL: [[_stored_tally(run, level) for run in g] for g in groups]}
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
    return {value: list(found[value].values()) for value in sorted(found)}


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
