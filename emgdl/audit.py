"""Several runs that probe one pipeline for leakage and shortcuts."""

import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean

import pandas as pd

from emgdl.cohorts.repeats import Repeat, find_repeats
from emgdl.data.index import WindowIndex
from emgdl.data.splits import SplitError
from emgdl.errors import require
from emgdl.evaluation.run_files import saved_settings
from emgdl.inference.loading import load
from emgdl.inference.robustness import by_alteration, calls_under_alterations
from emgdl.reports.tables import aligned, as_text, with_interval
from emgdl.settings import Settings
from emgdl.training.cores import refuse_own_processes
from emgdl.training.overrides import compose
from emgdl.training.run import data_module, run
from emgdl.training.run_folder import fold_folder
from emgdl.utils import storage

SPLITS = ("window", "time", "record", "subject")  # from the leakiest to the strictest
SHORTCUTS = ("amplitude", "offset", "hum", "steadiness", "effort")
UNFILTERED = ("offset", "hum")
FOLDS = 5
SHUFFLES = 3
ALTERED_PER_CLASS = 20  # records
NOTABLE_CHANGE = 0.15  # the share of calls that an alteration changes
MOST_REPEATS = 10  # that are printed
CLEARLY = 0.15  # above chance, where there are too few subjects for an interval


@dataclass(frozen=True)
class Probe:
    """Balanced accuracy. The interval and the verdict are per window, which every split has."""

    name: str
    split: str
    window: float
    interval: list[float] | None
    record: float
    chance: float
    above_chance: bool


def audit(overrides: list[str], folder: Path) -> str:
    """Write audit.json and the runs behind it, and return the table and the findings."""
    settings = compose(overrides)
    require(
        not settings["test_data"], "test_data fixes the split, so it cannot be audited. Drop it."
    )
    require(
        settings["overwrite"] or settings["resume"] or not (folder / "audit.json").exists(),
        f"{folder} already holds an audit. Choose another hydra.run.dir, or add overwrite=true.",
    )
    refuse_own_processes(settings, "An audit")
    require(settings["test"], "An audit compares test scores. Drop test=false.")
    data = data_module(settings)
    index = data.index
    repeated = find_repeats([info.record for info in index.records])
    subjects = index.windows.groupby("label")["subject"].nunique()
    people = index.windows["subject"].nunique()
    if settings["split"]["folds"] == 1 and not any(o.startswith("split.folds=") for o in overrides):
        overrides = [*overrides, f"split.folds={FOLDS}"]  # one small test part would be mostly luck

    splits, skipped = {}, {}
    for by in SPLITS:
        try:
            splits[by] = _probe("pipeline", by, folder, [overrides])
        except SplitError as error:
            skipped[f"pipeline, split by {by}"] = str(error)
    require(splits, f"No split can be made. {' '.join(skipped.values())}")
    strictest, controls = list(splits)[-1], []
    for by in dict.fromkeys([index.split.by if index.split.by in splits else strictest, strictest]):
        controls.append(_probe("noise", by, folder, [[*overrides, "perturb.noise_only=true"]]))
        if subjects.max() > 1:
            seeds = range(settings["seed"], settings["seed"] + SHUFFLES)
            repeats = [[*overrides, "perturb.shuffle_labels=true", f"seed={s}"] for s in seeds]
            controls.append(_probe("shuffled labels", by, folder, repeats))
        else:
            skipped["shuffled labels"] = "With one subject per class, it only renames the classes."
    shortcuts = [
        _probe(f"{kind} alone", strictest, folder, [overrides], kind) for kind in SHORTCUTS
    ]

    altered = _under_alterations(folder / f"pipeline-{strictest}", index)

    probes = [*splits.values(), *controls, *shortcuts]
    findings = [
        *_survival(splits),
        *map(_control, controls),
        *_shortcuts(shortcuts, splits[strictest], settings),
        *_sensitivities(altered),
        *_repeats(repeated),
    ]
    findings += index.data_warnings
    report = {"overrides": overrides, "data": data.selection.name, "subjects": int(people)}
    report |= {
        "probes": [asdict(probe) for probe in probes],
        "alterations": altered.to_dict("index"),
        "repeats": [asdict(repeat) for repeat in repeated],
        "skipped": skipped,
        "findings": findings,
    }
    storage.write_json(folder / "audit.json", report)
    rows = [
        [p.name, p.split, with_interval(p.window, p.interval), f"{p.record:.3f}"] for p in probes
    ]
    return "\n".join(
        [
            f"Balanced accuracy on {data.selection.name}, {people} subjects. "
            f"Chance is {probes[0].chance:.2f}.\n",
            aligned([["", "split by", "per window", "per record"], *rows]) + "\n",
            f"Test records of the split by {strictest}, altered and then classified again:\n",
            _alteration_table(altered) + "\n",
            *(f"Not run: {name}. {cause}" for name, cause in skipped.items()),
            *findings,
            f"\nWrote {folder / 'audit.json'}",
        ]
    )


def _probe(
    name: str, by: str, folder: Path, repeats: list[list[str]], shortcut: str | None = None
) -> Probe:
    print(f"Running: {name}, split by {by}", file=sys.stderr)
    results = []
    for number, overrides in enumerate(repeats):
        overrides = [*overrides, f"split.by={by}"]
        settings = compose(overrides)
        if shortcut:
            settings = _one_number(settings, shortcut)
            overrides = [f"(the audit's baseline: {name})"]
        place = f"{name.replace(' ', '_')}-{by}"
        if len(repeats) > 1:
            place += f"-{number}"
        finished = run(settings, folder / place, overrides)
        assert finished
        results.append(finished.metrics)
    window = fmean(r["window"]["balanced_accuracy"] for r in results)
    record = fmean(r["record"]["balanced_accuracy"] for r in results)
    bounds = [
        r["window"]["intervals"]["balanced_accuracy"] for r in results if r["window"]["intervals"]
    ]
    interval = [fmean(side) for side in zip(*bounds, strict=True)] or None
    chance = results[0]["window"]["chance"]["balanced_accuracy"]
    if interval:
        above = interval[0] > chance and window > chance + 0.05
    else:
        above = window > chance + CLEARLY
    return Probe(name, by, window, interval, record, chance, above)


def _one_number(settings: Settings, kind: str) -> Settings:
    """The same data and split, for naive Bayes on one number. Offset and hum go unfiltered."""
    preprocess = "unfiltered" if kind in UNFILTERED else "standard"
    simple = compose(
        [
            "model=nb",
            "features=shortcut",
            f"features.shortcut.kind={kind}",
            f"preprocess={preprocess}",
        ]
    )
    kept = ("data", "split", "seed", "perturb", "resume", "overwrite")
    simple["preprocess"] |= {
        "fs": min(settings["preprocess"]["fs"], 8000),
        "shift": settings["preprocess"]["shift"],
        "window_s": 0.5,
    }
    return simple | {key: settings[key] for key in kept}


def _under_alterations(run_folder: Path, index: WindowIndex) -> pd.DataFrame:
    """Some test records of each class go through `predict` of the fold that tested them."""
    tested = pd.read_csv(run_folder / "predictions.csv", dtype=str, keep_default_na=False)
    fold_of = dict(zip(tested["record"], tested["fold"].astype(int), strict=True))
    folds = saved_settings(run_folder)["split"]["folds"]
    predictors = [load(fold_folder(run_folder, k, folds), trust=True) for k in range(folds)]
    cases = []
    for label in index.classes:
        records = [info.record for info in index.records if info.record.label == label]
        records = [record for record in records if as_text(record.name) in fold_of]
        for record in records[:: len(records) // (ALTERED_PER_CLASS + 1) + 1]:
            cases.append((record, predictors[fold_of[as_text(record.name)]]))
    return by_alteration(calls_under_alterations(cases))


def _alteration_table(altered: pd.DataFrame) -> str:
    rows = [
        [str(name), f"{row.balanced_accuracy:.2f}", f"{row.changed:.0%}", f"{row.declined:.0%}"]
        for name, row in altered.iterrows()
    ]
    return aligned([["alteration", "per record", "calls that change", "declined"], *rows])


def _sensitivities(altered: pd.DataFrame) -> list[str]:
    notable = altered.index[altered["changed"] > NOTABLE_CHANGE]
    if notable.empty:
        return [f"No alteration changes more than {NOTABLE_CHANGE:.0%} of the calls."]
    return [f"Over {NOTABLE_CHANGE:.0%} of the calls change under: {'; '.join(notable)}."]


def _survival(splits: dict[str, Probe]) -> list[str]:
    leaky, strict = next(iter(splits.values())), list(splits.values())[-1]
    change = f"The score is {leaky.window:.2f} split by {leaky.split}, "
    change += f"and {strict.window:.2f} split by {strict.split}"
    if strict.split != "subject":
        return [f"{change}. There are too few subjects to test on unseen patients."]
    if not (leaky.above_chance or strict.above_chance):
        return [f"{change}. Neither is clearly above chance."]
    if not leaky.above_chance:
        return [f"{change}."]
    share = max(0, strict.window - strict.chance) / (leaky.window - leaky.chance)
    return [f"{change}: {share:.0%} of its lead over chance remains on unseen patients."]


def _repeats(repeated: list[Repeat]) -> list[str]:
    if not repeated:
        return ["No stretch of signal was found twice."]
    advice = (
        f"A repeat can lie in both training and test. Cut off all {len(repeated)} in audit.json."
    )
    return [*map(str, repeated[:MOST_REPEATS]), advice]


def _control(probe: Probe) -> str:
    what = "On pure noise" if probe.name == "noise" else "With labels shuffled between subjects"
    start = f"{what}, split by {probe.split}, the pipeline scores {probe.window:.2f}"
    if not probe.above_chance:
        return f"{start}, near chance, as it should."
    degree = "far above" if probe.window > probe.chance + CLEARLY else "above"
    return (
        f"{start}, {degree} chance: it can recognise the record or the person without any disease."
    )


def _shortcuts(shortcuts: list[Probe], pipeline: Probe, settings: Settings) -> list[str]:
    preprocess = settings["preprocess"]
    remarks = {
        "amplitude alone": "Disease changes amplitude, but so do gain, needle and effort.",
        "offset alone": "The pipeline can see it, so it could explain the score.",
        "hum alone": "Mains hum differs between the classes. ",
        "steadiness alone": "A healthy person's effort can waver too; see the altered records.",
        "effort alone": "Disease changes the number of turns, but so does the contraction's force.",
    }
    if preprocess["highpass_hz"] and not preprocess["shift"]:
        remarks["offset alone"] = "The high-pass hides it from the pipeline."
    if preprocess["mains_hz"]:
        remarks["hum alone"] += "The notch hides most of it from the pipeline; keep it on."
    else:
        remarks["hum alone"] += "The pipeline can see it; set preprocess.mains_hz."
    return [
        f"{p.name.capitalize()} scores {p.window:.2f}, against the pipeline's "
        f"{pipeline.window:.2f}. {remarks[p.name]}"
        for p in shortcuts
        if p.above_chance
    ] or ["No single number scores clearly above chance."]
