"""Any runs side by side, each on its own test set, for a paper's tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.compare import RULES, caveats, counts_declined, tallies_by_stratum
from emgdl.evaluation.decision import described
from emgdl.evaluation.measures import Measure, measure_named
from emgdl.evaluation.neutral import without_names
from emgdl.evaluation.paired import Difference
from emgdl.evaluation.participants import participants
from emgdl.evaluation.pooled import PooledSeeds, differences_from
from emgdl.evaluation.run_files import is_of_denoiser, saved_windows
from emgdl.evaluation.stored_runs import StoredRun, factors_of, find_runs, grouped

Score = tuple[float | None, list[float] | None]  # a value, and its interval


@dataclass(frozen=True)
class Column:
    """One recipe, with its seeds pooled, on its whole test set or on a subgroup."""

    name: str
    test_set: str
    subjects: int
    seeds: int
    scores: dict[str, Score]  # by the names that were asked for; one that its files lack is absent
    sds: dict[str, float]  # over the seeds
    participants: dict[str, Any]
    notes: list[str]
    subgroup: str | None  # such as "sex female"
    reference: str | None = None  # the first column with the same test data, if that is another
    differences: dict[str, Difference] = field(default_factory=dict)  # from that one


@dataclass(frozen=True)
class Study:
    level: str
    rule: str  # how declined records are scored
    titles: dict[str, str]  # of the measures
    columns: list[Column]
    failed: list[str]


def study(
    folders: Sequence[Path],
    metrics: Sequence[str],
    level: str,
    by: str | None = None,
    names: Sequence[str] | None = None,
) -> Study:
    recipes, failed = named_recipes(folders, names)
    groups = list(recipes.values())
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
    declines = counts_declined([run for group in groups for run in group])
    columns: list[Column] = []
    same_data = defaultdict(list)
    for (name, runs), own in zip(recipes.items(), measures, strict=True):
        for column, pooled in _columns(name, runs, own, level, by, declines):
            digests = frozenset(run.metrics["split"]["test_digest"] for run in runs)
            facts = (column.subgroup, runs[0].metrics["classes"], pooled.tally.names)
            same_data[digests, repr(facts)].append((len(columns), pooled, own))
            columns.append(column)
    for members in same_data.values():
        positions, pooled_recipes, (shared, *_) = zip(*members, strict=True)
        found = {
            name: differences_from(0, pooled_recipes, measure.key)
            for name, measure in shared.items()
            if measure.better
        }
        for k, at in enumerate(positions[1:], 1):
            paired = {name: others[k] for name, others in found.items() if k in others}
            reference = columns[positions[0]].name
            columns[at] = replace(columns[at], reference=reference, differences=paired)
    columns.sort(key=lambda column: column.subgroup or "")
    return Study(level, RULES[declines], titles, columns, failed)


def named_recipes(
    folders: Sequence[Path], names: Sequence[str] | None
) -> tuple[dict[str, list[StoredRun]], list[str]]:
    """Each recipe's runs by its name, in the order of the folders, and the runs that failed."""
    runs, failed = find_runs(folders)
    denoisers = [run.folder for run in runs if is_of_denoiser(run.metrics)]
    require(not denoisers, f"{listing(denoisers)} trained a denoiser. Use `emgdl compare` for it.")
    groups = [own for group in grouped(runs) for own in _by_cohort(group)]
    groups.sort(key=lambda group: runs.index(group[0]))
    usual = _names(groups)
    names = usual if names is None else names
    require(
        len(set(names) - {""}) == len(names) == len(groups),
        f"--names needs {len(groups)} different names, with commas between, in this order: "
        f"{'; '.join(usual)}. Runs that differ only in their seed share one.",
    )
    return dict(zip(names, groups, strict=True)), failed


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


def _columns(
    name: str,
    runs: list[StoredRun],
    measures: dict[str, Measure],
    level: str,
    by: str | None,
    declines: bool,
) -> Iterator[tuple[Column, PooledSeeds]]:
    """That of the whole test set, and then one for each value of the detail."""
    first = runs[0]
    notes = without_names(warning for run in runs for warning in run.metrics["warnings"])
    probabilities = any(measure.needs_probabilities for measure in measures.values())
    try:
        whole = tallies_by_stratum([runs], level, probabilities, "test", None, declines)
    except EmgdlError:
        whole = tallies_by_stratum([runs], level, False, "test", None, declines)
        measures = {key: own for key, own in measures.items() if not own.needs_probabilities}
        notes.append("Its predictions.csv is missing or damaged, so it lacks some measures.")
    points: list[Any] = [run.metrics.get("decision") for run in runs]
    for run, point in zip(runs, points, strict=True):
        if point:
            notes.append(f"Seed {run.metrics['seed']}: " * (len(runs) > 1) + described(point))
    if declined := {name for run in runs for name in run.metrics["declined"]["records"]}:
        notes.append(f"Records that predict declines: {len(declined)}.")
    people = first.metrics.get("participants") or _participants_of_older(first, notes)
    if len(runs) > 1 and first.metrics["split"]["folds"] == 1:
        notes.append(f"Its participants are those of seed {first.metrics['seed']}.")
    subgroups = tallies_by_stratum([runs], level, probabilities, "test", by, declines) if by else {}
    for value, (seeds,) in (whole | subgroups).items():
        subgroup = f"{by} {value}" if value in subgroups else None
        pooled = PooledSeeds.of(seeds, subgroup=bool(subgroup))
        keys = {title: measure.key for title, measure in measures.items()}
        column = Column(
            name,
            _test_set(first),
            pooled.subjects,
            len(seeds),
            {k: (pooled.scores.get(key), pooled.intervals.get(key)) for k, key in keys.items()},
            {k: pooled.sds[key] for k, key in keys.items() if key in pooled.sds},
            {} if subgroup else people,
            caveats(pooled, first.metrics["classes"], subgroup) if subgroup else notes,
            subgroup,
        )
        yield column, pooled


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
