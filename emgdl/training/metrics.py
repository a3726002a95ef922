"""The content of a run's metrics.json."""

import hashlib
import platform
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any, cast

import numpy as np
import pandas as pd
import torch

import emgdl
from emgdl.checkpoint.upgrades import RUN_FORMAT
from emgdl.cohorts.checks import RecordInfo
from emgdl.data.datamodule import EmgDataModule
from emgdl.data.index import WindowIndex
from emgdl.data.selection import FILTERED
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.metrics import defined, score
from emgdl.evaluation.participants import participants
from emgdl.evaluation.run_files import Metrics, Scores
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import THRESHOLD, Calls, Rule, pool
from emgdl.training.fold import FoldResult, WindowProbabilities

LIBRARIES = ("torch", "lightning", "hydra-core", "numpy", "scipy", "scikit-learn")


def scored_windows(index: WindowIndex, part: WindowProbabilities) -> pd.DataFrame:
    windows = index.windows.iloc[part.row.numpy()]
    return windows if part.threshold is None else windows.assign(**{THRESHOLD: part.threshold})


def pooled_calls(
    index: WindowIndex, parts: Sequence[WindowProbabilities], vote: Rule
) -> dict[str, Calls]:
    windows = pd.concat([scored_windows(index, part) for part in parts])
    probabilities = torch.cat([part.probabilities for part in parts]).double().numpy()
    return pool(windows, probabilities, vote, index.classes)


def scores_of(levels: dict[str, Calls], classes: list[str]) -> dict[str, Scores]:
    """The measures of the probabilities are left out for windows, which would take long."""
    scores: dict[str, Scores] = {}
    for level, calls in levels.items():
        tally = Tally.of(calls, auroc=True, probabilities=level != "window")
        values = {name: defined(value) for name, value in tally.scores().items()}
        bounds = intervals(tally, per_class=True)
        scores[level] = _of_group(values, "") | score(calls, classes)
        scores[level] |= {
            "subjects": len(set(tally.names)),
            "chance": tally.chance(),
            "intervals": bounds and _of_group(bounds, ""),
        }
        for k, name in enumerate(classes):
            own = scores[level]["per_class"]
            own[name] = _of_group(values, str(k)) | own[name]
            own[name]["intervals"] = bounds and _of_group(bounds, str(k))
        abnormal = {"intervals": bounds and _of_group(bounds, "abnormal")}
        has_endpoint = calls.healthy is not None
        scores[level]["abnormal"] = (
            _of_group(values, "abnormal") | abnormal if has_endpoint else None
        )
    return scores


def member_scores(
    index: WindowIndex, folds: list[FoldResult], shares: dict[str, float], vote: Rule
) -> dict[str, dict[str, Any]]:
    """Each member's share, and its own test and validation scores, at no operating point."""

    def scores(parts: list[WindowProbabilities | None], name: str) -> dict[str, Scores] | None:
        own = [WindowProbabilities(p.row, p.members[name]) for p in parts if p and p.members]
        if len(own) < len(parts):
            return None
        levels = pooled_calls(index, own, vote)
        return scores_of({level: levels[level] for level in ("record", "subject")}, index.classes)

    if chosen := [fold.shares for fold in folds if fold.shares is not None]:
        shares = chosen[0] if all(own == chosen[0] for own in chosen) else {}
    members = {}
    for name, share in shares.items():
        test = scores([fold.test for fold in folds], name)
        validation = scores([fold.val for fold in folds], name)
        if test or validation:
            members[name] = {"share": share, **(test or {}), "validation": validation}
    return members


def _of_group(values: dict[str, Any], group: str) -> dict[str, Any]:
    """Those under keys such as "sensitivity/GROUP", by their first part."""
    return {key.partition("/")[0]: v for key, v in values.items() if key.partition("/")[2] == group}


def run_metrics(
    data: EmgDataModule, folds: list[FoldResult], vote: Rule, overrides: list[str], device: str
) -> Metrics:
    """All but the test results, which `add_test_results` adds."""
    index, validation = data.index, None
    if validated := [fold.val for fold in folds if fold.val]:
        validation = scores_of(pooled_calls(index, validated, vote), data.classes)
    sizes = index.own_windows.groupby("class")[["subject", "record", "window"]].nunique()
    seconds = {stage: sum(fold.seconds[stage] for fold in folds) for stage in folds[0].seconds}
    tested = np.concatenate([fold.test.row for fold in folds])
    metrics = {
        "format_version": RUN_FORMAT,
        "validation": validation,
        "classes": data.classes,
        "data": {
            "name": data.selection.name,
            "simulated": data.selection.simulated,
            **{f"{unit}s": int(index.own_windows[unit].nunique()) for unit in sizes},
            "per_class": sizes.add_suffix("s").to_dict("index"),
            "digest": cohort_digest(index.unaltered_records),
            "skipped": index.skipped,
            "noticed": index.noticed,
        },
        "split": vars(index.split) | {"test_digest": _test_digest(index, tested)},
        "seed": data.seed,
        "warnings": index.warnings,
        "overrides": overrides,
        "folds": [_of_fold(index, k, fold) for k, fold in enumerate(folds)],
        "seconds": data.seconds | seconds,
        "device": device,
        "participants": _participants(data),
        "versions": versions(),
    }
    return cast(Metrics, metrics)


def _of_fold(index: WindowIndex, k: int, fold: FoldResult) -> dict[str, Any]:
    facts: dict[str, Any] = {"best_epoch": fold.best_epoch, "history": fold.history}
    if fold.choice:
        facts |= {"choice": fold.choice, "candidates": fold.candidates}
    if index.left_out:
        facts["left_out"] = index.left_out[k]
    return facts


def add_test_results(
    metrics: Metrics, data: EmgDataModule, folds: list[FoldResult], vote: Rule
) -> None:
    levels = pooled_calls(data.index, [fold.test for fold in folds], vote)
    metrics.update(cast(Any, scores_of(levels, data.classes)))
    declined = data.quality.declined()
    metrics["declined"] = {"share": len(declined) / len(levels["record"].name), "records": declined}
    metrics["subjects"] = calls_by_subject(levels, data.classes)
    for facts, fold in zip(metrics["folds"], folds, strict=True):
        if "left_out" in facts:
            records = pooled_calls(data.index, [fold.test], vote)["record"]
            facts |= scores_of({"record": records}, data.classes)


def add_sure_calls(metrics: Metrics, figures: dict[str, Any]) -> None:
    """The records' own figures for sure calls follow the same rule."""
    metrics["sure_calls"] = figures
    wrong = figures["wrong_when_sure"]
    metrics["record"]["uncertain_share"] = 1 - figures["sure_share"]
    metrics["record"]["accuracy_when_sure"] = None if wrong is None else 1 - wrong


def _participants(data: EmgDataModule) -> dict[str, Any]:
    index = data.index
    split = index.split_table()
    names = {"train": "development", "val": "development", "test": "test", "controls": "controls"}
    split["part"] = split["part"].map(names) if index.split.folds == 1 else "cross-validation"
    labels = {info.record.name: info.record.label for info in index.records}
    records = split.drop_duplicates(["record", "part"]).join(index.details, on="record")
    records["class"] = records["record"].map(labels)
    # Records are excluded before the split, so only a separate test cohort has its own.
    whole = "development" if index.split.folds == 1 else "cross-validation"
    excluded: dict[str, Counter[str]] = {whole: Counter(), "test": Counter()}
    for name, kind in index.exclusions.items():
        excluded["test" if name in data.selection.held_out else whole][kind] += 1
    excluded[whole][FILTERED] = data.selection.filtered["development"]
    excluded["test"][FILTERED] = data.selection.filtered["test"]
    return participants(records, {part: +counts for part, counts in excluded.items()})


def cohort_digest(infos: Iterable[RecordInfo]) -> str:
    """Equal for the same signals, wherever their folder lies."""
    return short_digest(sorted({info.digest for info in infos}))


def short_digest(facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def versions() -> dict[str, str]:
    own = {"emgdl": emgdl.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in LIBRARIES}


def calls_by_subject(levels: dict[str, Calls], classes: list[str]) -> dict[str, dict[str, Any]]:
    """Each test subject's counts of calls, which is what `emgdl compare` needs.

    A subject with several labels has an entry for each, which also holds the subject's name.
    """
    tallies = {level: Tally.of(calls) for level, calls in levels.items()}
    rows = Counter(tallies["subject"].names)
    entries = {}
    for k, name in enumerate(tallies["subject"].names):
        label = classes[tallies["subject"].label[k]]
        entry: dict[str, Any] = {"label": label}
        entry |= {level: tally.counts[k].tolist() for level, tally in tallies.items()}
        if rows[name] == 1:
            entries[name] = entry
        else:
            entries[f"{name} ({label})"] = entry | {"person": name}
    return entries


def _test_digest(index: WindowIndex, rows: np.ndarray) -> str:
    """Equal for runs that were tested on the same signals under the same labels."""
    spans = [index.spans[i] for i in index.spans_of(rows)]
    facts = sorted((s.key, s.info.record.subject, s.info.record.label) for s in spans)
    windows = None
    if index.split.by == "window" and index.split.folds == 1:  # which tests parts of spans
        windows = index.windows["start_s"].iloc[rows].round(4).tolist()
    return short_digest((facts, windows))
