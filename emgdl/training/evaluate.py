"""`emgdl evaluate`: scoring a checkpoint on a cohort, through `predict`, into a run folder."""

import json
import time
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emgdl.checkpoint.upgrades import RUN_FORMAT
from emgdl.cohorts.base import cohort_from
from emgdl.cohorts.checks import CheckedRecords, RecordInfo, check_records
from emgdl.cohorts.digests import seen_subjects
from emgdl.data.index import details_table
from emgdl.data.selection import FILTERED, Selection, select_records
from emgdl.errors import listing, require
from emgdl.evaluation.conformal import CONFORMAL, TWICE_AS_LIKELY, sure_calls
from emgdl.evaluation.neutral import with_codes
from emgdl.evaluation.participants import participants
from emgdl.evaluation.run_files import FIGURE_DATA, METRICS, PREDICTIONS, Metrics, calls_in
from emgdl.evaluation.voting import THRESHOLD, Calls
from emgdl.inference.caveats import SIMULATED
from emgdl.inference.prediction import Prediction
from emgdl.inference.predictor import Predictor
from emgdl.models.overlap import code_warnings, denoiser_warnings, overlap_warnings
from emgdl.reports.run_figures import run_figures
from emgdl.reports.run_page import run_report
from emgdl.reports.style import rendered
from emgdl.reports.tables import to_csv
from emgdl.settings import Settings
from emgdl.training.metrics import (
    add_sure_calls,
    calls_by_subject,
    cohort_digest,
    scores_of,
    short_digest,
    versions,
)
from emgdl.training.overrides import ComposedRun, key_of
from emgdl.training.run import Run
from emgdl.training.run_folder import claimed, home_of, working_folder
from emgdl.utils import storage
from emgdl.utils.progress import track

KEYS = ("data", "allow_overlap", "overwrite", "hydra")  # those that an evaluation reads
NORMALS_UNCHECKED = (
    "Normal values name no one, so it cannot be checked that their people are not among the tested."
)


def names_cohort(overrides: Iterable[str]) -> bool:
    return any(key_of(override).startswith("data") for override in overrides)


def check_overrides(overrides: list[str]) -> None:
    keys = [key_of(override) for override in overrides]
    other = [key for key in keys if key.partition(".")[0].partition("@")[0] not in KEYS]
    other += [key for key in keys if key.endswith("@test_data")]
    require(
        not other,
        f"evaluate trains nothing, and tests the whole cohort, so it cannot obey {listing(other)}. "
        "Give only data= and its settings.",
    )


def evaluation(
    predictor: Predictor, composed: ComposedRun, overrides: list[str], described: Settings
) -> Run:
    """`described` has the `checkpoint`, its `sources`, the `normals` and the `command`."""
    settings = composed.settings
    require(
        not any(composed.folder.glob("model.ckpt")) and not any(composed.folder.glob("*/*.ckpt")),
        f"{composed.folder} holds a trained model, which an evaluation would not replace. "
        "Choose another folder for it.",
    )
    cohort = dict(settings["data"])
    wanted, where = (cohort.pop(name, None) for name in ("classes", "where"))
    spellings = {name: name for name in predictor.classes}
    if not wanted:  # the labels are merged as in training
        spellings |= predictor.merged_labels
    selection = select_records(cohort_from(cohort, "data"), None, wanted, where, None, spellings)
    unknown = sorted(set(selection.classes) - set(predictor.classes))
    require(
        not unknown,
        f"The model does not know the class {listing(unknown)}. It has "
        f"{listing(predictor.classes)}. Select or merge with data.classes, or rename the labels.",
    )
    kept = {key: settings[key] for key in ("data", "seed", "resume", "overwrite")}
    kept |= {"evaluate": {"model": predictor.version, "normals": described["normals"]}}
    named = [f"{key}={described[key]}" for key in ("checkpoint", "normals") if described[key]]
    overrides = [*named, *overrides]
    folder = working_folder(composed.folder, settings, overrides, first=True)
    with claimed(folder, kept | {"vote": predictor.vote}, overrides, composed.hydra):
        start = time.perf_counter()
        found = check_records(track(selection.records, "Reading"))
        require(found.usable, f"No record can be used. {' '.join([*found.skipped.values()][:3])}")
        among_tested = partial(seen_subjects, infos=found.usable)
        warnings = [
            *selection.warnings,
            *overlap_warnings("The model", predictor.seen, among_tested, settings["allow_overlap"]),
            *code_warnings(described["sources"], found.usable, settings["allow_overlap"]),
            *denoiser_warnings(predictor.seen_by_denoisers, among_tested),
        ]
        recordings = (info.record.load() for info in track(found.usable, "Classifying"))
        results = predictor.predict_all(recordings)
        require(
            any(result.probabilities for result in results),
            f"The model declined every record. {found.usable[0].record.name}: {results[0].reason}",
        )
        windows = _windows(predictor, found.usable, results)
        numbered = windows.assign(label=windows["label"].map(predictor.classes.index))
        levels = calls_in(numbered, predictor.classes, predictor.vote)
        metrics = _metrics(predictor, selection, found, results, windows, levels)
        add_sure_calls(metrics, _sure_calls(predictor, found.usable, results, levels["record"]))
        metrics["warnings"] += warnings
        metrics["overrides"] = overrides
        metrics["seconds"] = {"test": time.perf_counter() - start}
        public = [info.record.name for info in found.usable if info.record.public_id]
        _write(folder, metrics, windows, levels, described["command"], public)
    return Run(home_of(folder), metrics, training_warnings=warnings, _evaluated=predictor)


def _sure_calls(
    predictor: Predictor, infos: list[RecordInfo], results: list[Prediction], calls: Calls
) -> dict[str, Any]:
    of_record = {info.record.name: r.possible for info, r in zip(infos, results, strict=True)}
    possible = np.array([np.isin(predictor.classes, of_record[name]) for name in calls.name])
    rule = CONFORMAL if any(result.limits for result in results) else TWICE_AS_LIKELY
    return sure_calls(calls, possible, predictor.classes, rule)


def _windows(
    predictor: Predictor, infos: list[RecordInfo], results: list[Prediction]
) -> pd.DataFrame:
    """The table of predictions.csv. A declined record has one row, without probabilities."""
    tables = []
    columns = [f"p_{name}" for name in predictor.classes]
    for info, result in zip(infos, results, strict=True):
        record = info.record
        probabilities = np.full((1, len(columns)), np.nan)
        if result.probabilities:
            # An ensemble's windows are those of its first run, so their mean may be a little off.
            offset = [*result.probabilities.values()] - result.window_probabilities.mean(axis=0)
            probabilities = result.window_probabilities + offset
        table = pd.DataFrame({"start_s": result.start_s if result.probabilities else [0.0]})
        table = table.assign(subject=record.subject, record=record.name, fold=0, label=record.label)
        table[columns] = probabilities
        tables.append(table.assign(cohort=record.cohort))
    windows = pd.concat(tables, ignore_index=True)
    if predictor.decision:
        windows[THRESHOLD] = predictor.decision["threshold"]
    if windows["cohort"].nunique() == 1:
        del windows["cohort"]
    windows.insert(2, "start_s", windows.pop("start_s"))
    return windows.join(details_table(infos), on="record")


def _metrics(
    predictor: Predictor,
    selection: Selection,
    found: CheckedRecords,
    results: list[Prediction],
    windows: pd.DataFrame,
    levels: dict[str, Calls],
) -> Metrics:
    infos = found.usable
    pairs = zip(infos, results, strict=True)
    declined = {info.record.name: str(r.reason) for info, r in pairs if not r.probabilities}
    sizes = windows.groupby("label").agg(
        subjects=("subject", "nunique"), records=("record", "nunique"), windows=("record", "size")
    )
    records = windows.drop_duplicates("record").rename(columns={"label": "class"})
    excluded = Counter(found.exclusions.values()) + Counter(
        {FILTERED: selection.filtered["development"]}
    )
    tested = sorted((info.digest, info.record.subject, info.record.label) for info in infos)
    scores = scores_of(levels, predictor.classes)
    caveats = [SIMULATED] if predictor.trained_on["simulated"] else []
    if predictor.normals:
        caveats += [w for w in results[0].warnings if getattr(w, "kind", "") == "normals"]
        caveats.append(NORMALS_UNCHECKED)
    return Metrics(
        format_version=RUN_FORMAT,
        evaluated=predictor.version,
        window=scores["window"],
        record=scores["record"],
        subject=scores["subject"],
        validation=None,
        declined={"share": len(declined) / len(infos), "records": declined},
        classes=predictor.classes,
        data={
            "name": selection.name,
            "simulated": selection.simulated,
            "subjects": int(windows["subject"].nunique()),
            "records": len(infos),
            "windows": len(windows),
            "digest": cohort_digest(infos),
            "per_class": sizes.to_dict("index"),
            "skipped": found.skipped,
            "noticed": found.noticed,
        },
        split={
            "by": "subject",
            "folds": 1,
            "seed": 0,
            "test_digest": short_digest(tested),
        },
        seed=0,
        warnings=caveats,
        overrides=[],
        subjects=calls_by_subject(levels, predictor.classes),
        folds=[],
        seconds={},
        device=str(next(predictor.models[0].buffers()).device),
        decision=predictor.decision,
        participants=participants(records.assign(part="test"), {"test": excluded}),
        versions=versions(),
    )


def _write(
    folder: Path,
    metrics: Metrics,
    windows: pd.DataFrame,
    levels: dict[str, Calls],
    command: str,
    public: list[str],
) -> None:
    split = windows.drop_duplicates("record")[["subject", "record", "fold"]].assign(part="test")
    split = with_codes(split, public)
    pngs = {name: rendered(figure) for name, figure in run_figures(metrics, levels, {}).items()}
    files = {
        PREDICTIONS["test"]: to_csv(windows),
        "split.csv": to_csv(split),
        FIGURE_DATA: json.dumps({}),
        "report.html": run_report(metrics, "A trained model", levels, pngs, command, split),
    }
    storage.write_all({folder / name: content for name, content in files.items()})
    storage.write_json(folder / METRICS, metrics)  # last, as it marks the run as finished
