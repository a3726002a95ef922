"""Any runs side by side, each on its own test set, for a paper's tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.compare import RULES, counts_declined, tallies_by_stratum
from emgdl.evaluation.decision import described
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.measures import Measure, measure_named
from emgdl.evaluation.metrics import defined
from emgdl.evaluation.neutral import without_names
from emgdl.evaluation.participants import participants
from emgdl.evaluation.run_files import is_of_denoiser, saved_windows
from emgdl.evaluation.stored_runs import StoredRun, factors_of, find_runs, grouped

Score = tuple[float | None, list[float] | None]  # a value, and its interval


@dataclass(frozen=True)
class Column:
    """One recipe, with its seeds pooled."""

    name: str
    test_set: str
    subjects: int
    seeds: int
    scores: dict[str, Score]  # by the names that were asked for; one that its files lack is absent
    participants: dict[str, Any]
    notes: list[str]


@dataclass(frozen=True)
class Study:
    level: str
    rule: str  # how declined records are scored
    titles: dict[str, str]  # of the measures
    columns: list[Column]
    failed: list[str]


def study(folders: Sequence[Path], metrics: Sequence[str], level: str) -> Study:
    runs, failed = find_runs(folders)
    denoisers = [run.folder for run in runs if is_of_denoiser(run.metrics)]
    require(not denoisers, f"{listing(denoisers)} trained a denoiser. Use `emgdl compare` for it.")
    groups = [own for group in grouped(runs) for own in _by_cohort(group)]
    measures: list[dict[str, Measure]] = [{} for _ in groups]
    titles = {}
    for name in metrics:
        errors = []
        for group, own in zip(groups, measures, strict=True):
            try:
                own[name] = measure_named(name, group[0].metrics["classes"])
                titles[name] = own[name].title
            except EmgdlError as error:
                errors.append(error)
        if name not in titles:
            raise errors[0]
    declines = counts_declined(runs)
    columns = [
        _column(*parts, level, declines)
        for parts in zip(_names(groups), groups, measures, strict=True)
    ]
    return Study(level, RULES[declines], titles, columns, failed)


def _by_cohort(runs: list[StoredRun]) -> list[list[StoredRun]]:
    """Runs of one recipe are pooled only as different seeds on the same data."""
    same_data = len({run.metrics["data"]["records"] for run in runs}) == 1
    seeds = {(run.metrics["seed"], run.metrics["split"]["seed"]) for run in runs}
    return [runs] if same_data and len(seeds) == len(runs) else [[run] for run in runs]


def _names(groups: list[list[StoredRun]]) -> list[str]:
    """A run goes by its folder's name, and one of a sweep by what the sweep varies."""
    names = []
    for group in groups:
        folder = group[0].folder.resolve()
        sweep = [own for own in groups if own[0].folder.resolve().parent == folder.parent]
        if not folder.name.isdigit():
            names.append(folder.name)
            continue
        sweep = [own for own in sweep if own[0].folder.resolve().name.isdigit()]
        factors = factors_of(sweep)[sweep.index(group)]
        words = [value if key == "run" else f"{key}={value}" for key, value in factors.items()]
        names.append(", ".join(words) or folder.parent.name)
    return [f"{name} ({k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]


def _column(
    name: str, runs: list[StoredRun], measures: dict[str, Measure], level: str, declines: bool
) -> Column:
    first = runs[0]
    notes = without_names(warning for run in runs for warning in run.metrics["warnings"])
    probabilities = any(measure.needs_probabilities for measure in measures.values())
    try:
        ((tally,),) = tallies_by_stratum(
            [runs], level, probabilities, "test", None, declines
        ).values()
    except EmgdlError:
        ((tally,),) = tallies_by_stratum([runs], level, False, "test", None, declines).values()
        measures = {key: own for key, own in measures.items() if not own.needs_probabilities}
        notes.append("Its predictions.csv is missing or damaged, so it lacks some measures.")
    values = tally.scores()
    bounds = intervals(tally, per_class=True) or {}
    scores = {
        key: (defined(values.get(m.key, math.nan)), bounds.get(m.key))
        for key, m in measures.items()
    }
    points: list[Any] = [run.metrics.get("decision") for run in runs]
    for run, point in zip(runs, points, strict=True):
        if point:
            notes.append(f"Seed {run.metrics['seed']}: " * (len(runs) > 1) + described(point))
    if declined := {name for run in runs for name in run.metrics["declined"]["records"]}:
        notes.append(f"Records that predict declines: {len(declined)}.")
    people = first.metrics.get("participants") or _participants_of_older(first, notes)
    if len(runs) > 1 and first.metrics["split"]["folds"] == 1:
        notes.append(f"Its participants are those of seed {first.metrics['seed']}.")
    subjects = len(set(tally.names))
    return Column(name, _test_set(first), subjects, len(runs), scores, people, notes)


def _test_set(run: StoredRun) -> str:
    split = run.metrics["split"]
    _, is_external, name = run.metrics["data"]["name"].rpartition(", tested on ")
    if is_external or "evaluated" in run.metrics:
        return f"{name}, whole cohort"
    if split["folds"] > 1:
        return f"{name}, {split['folds']} folds by {split['by']}"
    return f"{name}, held out by {split['by']}"


def _participants_of_older(run: StoredRun, notes: list[str]) -> dict[str, Any]:
    """An earlier release kept the details of the test records alone, or of none."""
    notes.append(
        "It is from an earlier release, so it lacks the reasons for exclusions, and the ages, "
        "sexes and muscles of the development part."
    )
    data = run.metrics["data"]
    try:
        windows = saved_windows(run.folder, run.metrics, "test").drop_duplicates("record")
    except EmgdlError:
        return {}
    part = "test" if run.metrics["split"]["folds"] == 1 else "cross-validation"
    labels = pd.Series(run.metrics["classes"])[windows["label"]].to_numpy()
    excluded = {"reason in metrics.json": len(data["skipped"])} if data["skipped"] else {}
    found = participants(windows.assign(part=part, **{"class": labels}), {part: excluded})
    if part == "test" and run.metrics["split"]["by"] == "subject":
        tested = found[part]["classes"]
        others = {
            name: {
                "people": own["subjects"] - tested.get(name, {}).get("people", 0),
                "records": own["records"] - tested.get(name, {}).get("records", 0),
            }
            for name, own in data["per_class"].items()
        }
        found["development"] = {"classes": others, "excluded": {}}
    return found
