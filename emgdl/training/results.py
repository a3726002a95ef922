"""The files of a run folder, which docs/training.md describes."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import emgdl
from emgdl import storage
from emgdl.data.splits import TRAIN, VAL
from emgdl.evaluation.compare import RUN_FORMAT
from emgdl.evaluation.intervals import Tally, intervals
from emgdl.evaluation.metrics import score
from emgdl.evaluation.report import run_report
from emgdl.evaluation.tables import to_csv
from emgdl.evaluation.voting import Calls
from emgdl.inference.checkpoint import SETTINGS, Checkpoint
from emgdl.settings import Settings
from emgdl.training import board
from emgdl.training.folder import METRICS, is_first_process
from emgdl.training.job import Job

Fold = dict[str, Any]


def write_notes(folder: Path, notes: dict[str, str]) -> None:
    for name, text in notes.items():
        if is_first_process():
            storage.write(folder / name, text)


def write_fold(job: Job, fold: int, result: Fold) -> None:
    _checkpoint(job, {fold: result}).save(job.fold_folder(fold) / "model.ckpt")
    levels = _calls(job, [result], "test")
    pictures = board.pictures(job, {"record": levels["record"]})
    board.write(job, job.fold_folder(fold), _scores(job, levels), pictures)


def write_run(job: Job, folds: list[Fold], overrides: list[str]) -> Settings:
    levels = _calls(job, folds, "test")
    metrics = _metrics(job, folds, levels, overrides)
    _checkpoint(job, dict(enumerate(folds))).save(job.folder / "model.ckpt")
    storage.write(job.folder / "predictions.csv", to_csv(_predictions(job, folds)))
    storage.write(job.folder / "split.csv", to_csv(job.corpus.split_table()))
    pictures = board.pictures(job, levels) | board.examples(job) | board.fitting(job, folds)
    storage.write(job.folder / "report.html", run_report(metrics, job.settings, levels, pictures))
    board.write(job, job.folder, metrics, pictures)
    storage.write_json(job.folder / METRICS, metrics)  # last, as it marks the run as finished
    return metrics


def _calls(job: Job, folds: list[Fold], part: str) -> dict[str, Calls]:
    return job.calls(
        *(torch.cat([fold[part][key] for fold in folds]) for key in ("row", "probabilities"))
    )


def _scores(job: Job, levels: dict[str, Calls]) -> Settings:
    scores = {}
    for level, calls in levels.items():
        tally = Tally.of(calls)
        scores[level] = score(calls, job.corpus.classes)
        scores[level] |= {
            "subjects": len(tally.names),
            "chance": tally.chance(),
            "intervals": intervals(tally),
        }
    return scores


def _subjects(job: Job, levels: dict[str, Calls]) -> Settings:
    """Each test subject's counts of calls, which is what `emgdl compare` needs."""
    tallies = {level: Tally.of(calls) for level, calls in levels.items()}
    return {
        name: {"label": job.corpus.classes[tallies["subject"].label[k]]}
        | {level: tally.counts[k].tolist() for level, tally in tallies.items()}
        for k, name in enumerate(tallies["subject"].names)
    }


def _metrics(
    job: Job, folds: list[Fold], levels: dict[str, Calls], overrides: list[str]
) -> Settings:
    corpus = job.corpus
    sizes = corpus.windows.groupby("class")[["subject", "record", "window"]].nunique()
    seconds = {
        stage: sum(fold["seconds"][stage] for fold in folds) for stage in folds[0]["seconds"]
    }
    declined = job.signals.declined()
    libraries = ("torch", "lightning", "hydra-core", "numpy", "scipy", "scikit-learn")
    return {
        "format_version": RUN_FORMAT,
        **_scores(job, levels),
        "validation": _scores(job, _calls(job, folds, "val")) if "val" in folds[0] else None,
        "declined": {"share": len(declined) / len(levels["record"].name), "records": declined},
        "classes": corpus.classes,
        "data": {
            "name": corpus.name,
            "simulated": corpus.simulated,
            **{f"{unit}s": int(sizes[unit].sum()) for unit in sizes},
            "per_class": sizes.add_suffix("s").to_dict("index"),
            "skipped": corpus.skipped,
            "noticed": corpus.noticed,
        },
        "split": vars(corpus.split) | {"test_digest": _test_digest(job, folds)},
        "seed": job.seed,
        "warnings": corpus.warnings,
        "overrides": overrides,
        "subjects": _subjects(job, levels),
        "folds": [{key: fold[key] for key in ("best_epoch", "history")} for fold in folds],
        "seconds": job.seconds | seconds,
        "versions": {"emgdl": emgdl.__version__, "python": platform.python_version()}
        | {name: version(name) for name in libraries},
    }


def _test_digest(job: Job, folds: list[Fold]) -> str:
    """Equal for runs that were tested on the same signals under the same labels."""
    corpus = job.corpus
    tested = corpus.windows.iloc[torch.cat([fold["test"]["row"] for fold in folds]).numpy()]
    spans = [corpus.spans[i] for i in tested["span"].unique()]
    facts = sorted((s.key, s.entry.record.subject, s.entry.record.label) for s in spans)
    partly = corpus.split.by == "window" and corpus.split.folds == 1
    windows = tested["start_s"].round(4).tolist() if partly else None
    return hashlib.sha256(ascii((facts, windows)).encode()).hexdigest()[:16]


def _predictions(job: Job, folds: list[Fold]) -> pd.DataFrame:
    tables = []
    for number, fold in enumerate(folds):
        table = job.corpus.windows.iloc[fold["test"]["row"].numpy()]
        table = table[["subject", "record", "start_s"]].assign(fold=number, label=table["class"])
        table[[f"p_{name}" for name in job.corpus.classes]] = fold["test"]["probabilities"].numpy()
        tables.append(table)
    return pd.concat(tables).sort_index()


def _checkpoint(job: Job, folds: dict[int, Fold]) -> Checkpoint:
    corpus = job.corpus
    seen = corpus.windows.iloc[np.concatenate([corpus.rows(fold, TRAIN, VAL) for fold in folds])]
    trained_on = {
        "data": corpus.name.partition(", tested on ")[0],
        "simulated": corpus.simulated,
        "subjects": int(seen["subject"].nunique()),
        "records": int(seen["record"].nunique()),
    }
    settings = {key: job.settings[key] for key in SETTINGS}
    return Checkpoint(
        settings,
        corpus.classes,
        [fold["weights"] for fold in folds.values()],
        trained_on,
        job.signals.reference(list(folds)),
    )
