"""A run's report.html."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from emgdl.evaluation.measures import OF_ABNORMAL
from emgdl.evaluation.run_files import Metrics, Scores
from emgdl.evaluation.tally import HEADLINE
from emgdl.evaluation.voting import LEVELS, Calls
from emgdl.reports.pages import render
from emgdl.reports.participants import participant_tables
from emgdl.reports.style import colours
from emgdl.reports.summary import (
    fold_table,
    member_table,
    on_decision,
    on_declined,
    on_sure_calls,
    reported,
)
from emgdl.reports.tables import score_cell

PER_CLASS = {
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "ppv": "PPV",
    "npv": "NPV",
    "f1": "F1",
    "auroc": "AUROC",
    "average_precision": "average precision",
}


def run_report(
    metrics: Metrics,
    model: str,
    levels: Mapping[str, Calls],
    pictures: Mapping[str, bytes],
    command: str,
    split: pd.DataFrame,
) -> str:
    part, metrics = reported(metrics)
    return render(
        "run.html",
        m=metrics,
        scored=part,
        folds=fold_table(metrics),
        model=model,
        overall=_overall(metrics),
        sure_calls=on_sure_calls(metrics),
        members=member_table(metrics),
        abnormal=_abnormal(metrics),
        decision=on_decision(metrics, part),
        declined=on_declined(metrics),
        per_class={level: _per_class(metrics[level], level) for level in ("record", "subject")},
        participants=participant_tables(metrics["participants"]),
        strips=_strips(levels, metrics["classes"], split),
        colours=colours(metrics["classes"]),
        pictures=pictures,
        command=command,
    )


def _per_class(scores: Scores, level: str) -> list[list[str]]:
    classes = scores["per_class"]
    rows = [["", *classes], [f"{level}s", *(str(own["n"]) for own in classes.values())]]
    return rows + [
        [title, *(score_cell(own, k) for own in classes.values())] for k, title in PER_CLASS.items()
    ]


def _abnormal(metrics: Metrics) -> list[list[str]] | None:
    levels = [metrics["record"]["abnormal"], metrics["subject"]["abnormal"]]
    if not levels[0]:
        return None
    rows = [
        [title, *(score_cell(own, name) for own in levels)] for name, title in OF_ABNORMAL.items()
    ]
    return [["", "per record", "per subject"], *rows]


def _overall(metrics: Metrics) -> list[list[str]]:
    rows = [
        ["", *(f"per {level} ({metrics[level]['n']:,})" for level in LEVELS), "chance, per record"]
    ]
    for name in (
        *HEADLINE,
        "kappa",
        "mcc",
        "macro_auroc",
        "macro_average_precision",
        "brier",
        "calibration_error",
    ):
        cells = [score_cell(metrics[k], name) if name in metrics[k] else "" for k in LEVELS]
        chance = ({"kappa": 0, "mcc": 0, "macro_auroc": 0.5} | metrics["record"]["chance"]).get(
            name
        )
        title = name.replace("_", " ").replace("f1", "F1").replace("auroc", "AUROC")
        title = title.replace("brier", "Brier score").replace("mcc", "MCC")
        rows.append([title, *cells, "" if chance is None else f"{chance:.2f}"])
    return rows


def _strips(
    levels: Mapping[str, Calls], classes: list[str], split: pd.DataFrame
) -> dict[str, list[dict[str, Any]]]:
    subject_codes = dict(zip(split["subject"], split["subject_code"], strict=True))
    record_codes = dict(zip(split["record"], split["record_code"], strict=True))
    records, subjects, names = levels["record"], levels["subject"], [*classes, None]
    strips: dict[str, list[dict[str, Any]]] = {classes[k]: [] for k in sorted(set(subjects.label))}
    for name, label, call in zip(subjects.name, subjects.label, subjects.call, strict=True):
        own = (records.subject == name) & (records.label == label)
        codes = [record_codes[record] for record in records.name[own]]
        calls = list(zip(codes, (names[k] for k in records.call[own]), strict=True))
        strips[classes[label]].append(
            {"name": subject_codes[name], "wrong": call != label, "records": calls}
        )
    return strips
