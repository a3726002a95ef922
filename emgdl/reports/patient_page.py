"""The page of `predict --report` and `decompose --report`: one sheet, and then each recording."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import Any, NamedTuple, get_args

import numpy as np

import emgdl
from emgdl.examination import units
from emgdl.examination.calls import contradicts
from emgdl.examination.cloud import EPOCH_S
from emgdl.examination.opinion import MAX_OUTLIER_SHARE, Finding, Opinion, cloud_signs
from emgdl.inference.prediction import Prediction
from emgdl.motor_units.result import MEASURES
from emgdl.motor_units.settings import DEFAULT_SETTINGS
from emgdl.normal_values.unit_limits import MIN_UNITS
from emgdl.recording.details import Details
from emgdl.reports.muscle_cells import ARROWS, cells_of
from emgdl.reports.pages import render
from emgdl.reports.site_section import ShownSite, site_section
from emgdl.reports.unit_tables import COLUMNS
from emgdl.reports.viewer_data import INKS, Allowance
from emgdl.reports.wording import notes

MOST_CLOUD_POINTS = 3000
RULES = {
    "measures": [{"name": name, **m._asdict()} for name, m in units.MEASURES.items()],
    "minAmplitudeMv": units.MIN_AMPLITUDE_MV,
    "minDurationMs": units.MIN_DURATION_MS,
    "polyphasic": units.POLYPHASIC,
    "minUnits": MIN_UNITS,
    "maxOutlierShare": MAX_OUTLIER_SHARE,
    "phaseMv": DEFAULT_SETTINGS.phase_mv,
    "turnMv": DEFAULT_SETTINGS.turn_mv,
    "decimals": {name: decimals for name, (_, decimals) in COLUMNS.items()},
    "saved": ["firings", *MEASURES],
    "arrows": ARROWS,
}


class Row(NamedTuple):
    """A muscle, or a recording that is judged by itself. `warnings` are not on the sheet."""

    name: str
    details: Details
    sites: list[ShownSite]
    opinion: Opinion
    prediction: Prediction | None = None
    warnings: Sequence[str] = ()


def patient_page(
    rows: Sequence[Row],
    warnings: Sequence[str],
    *,
    separate: bool,
    summary: Prediction | None = None,
    model: str = "",
) -> str:
    """With `separate`, the rows are recordings that may be of different people."""
    sites = [site for row in rows for site in row.sites]
    allowance = Allowance.of([(site.recording, site.units) for site in sites])
    cloud_step = max(1, math.ceil(sum(len(site.cloud) for site in sites) / MOST_CLOUD_POINTS))
    origins = [
        f"The limits for the {part} are from {limits.describe()}."
        for row in rows
        for part, limits in (
            ("units", row.opinion.unit_limits),
            ("cloud", row.opinion.cloud_limits),
        )
    ]
    page = {
        "date": date.today().isoformat(),
        "person": "" if separate else ", ".join(_person(rows[0].details)),
        "summary": summary,
        "separate": separate,
        "muscles": [
            _muscle(row, index, cloud_step, separate=separate)
            | {"sites": [site_section(s, allowance, [*warnings, *row.warnings]) for s in row.sites]}
            for index, row in enumerate(rows)
        ],
        "notes": notes(warnings),
        "origins": list(dict.fromkeys(origins)),
        "versions": f"Made with emgdl {emgdl.__version__}. {model}",
        "thinned": cloud_step > 1,
        "epoch_s": EPOCH_S,
        "measures": units.MEASURES,
        "columns": COLUMNS,
        "rules": RULES,
    }
    return render("patient.html", page=page)


def _person(details: Details) -> list[str]:
    age = [] if details.age is None else [f"{details.age} years"]
    return [*age, *filter(None, [details.sex])]


def _muscle(row: Row, index: int, cloud_step: int, *, separate: bool) -> dict[str, Any]:
    opinion = row.opinion
    details = row.details
    label = row.prediction.label if row.prediction else None
    colour = INKS[index % len(INKS)]
    facts = [f"{len(row.sites)} site{'s' if len(row.sites) > 1 else ''}"]
    if separate:
        facts = [" ".join(filter(None, [details.side, details.muscle])), *_person(details)]
    facts.append(f"{details.needle} needle" if details.needle else "")
    script = {
        "name": row.name,
        "colour": colour,
        "call": label,
        "contradictedBy": [finding for finding in get_args(Finding) if contradicts(label, finding)],
        "limits": {name: asdict(each) for name, each in opinion.base_limits.measures.items()},
        "unitsPerPerson": opinion.base_limits.units_per_person,
        "band": asdict(opinion.cloud_limits),
        "points": np.concatenate([s.cloud for s in row.sites])[::cloud_step].round(4).tolist(),
        "cloudSigns": cloud_signs(opinion.cloud),
        "dense": opinion.dense,
    }
    return {
        "index": index,
        "name": row.name,
        "colour": colour,
        "subtitle": ", ".join(filter(None, facts)),
        "prediction": row.prediction,
        "support": _support(row),
        "contradicts": contradicts(label, opinion.finding),
        "cells": cells_of(opinion),
        "cloud": opinion.cloud,
        "notes": notes(row.warnings),
        "script": script,
    }


def _support(row: Row) -> str:
    if not (row.prediction and row.prediction.label):
        return ""
    label = row.prediction.label
    probability = f"{row.prediction.probabilities[label]:.2f}"
    if len(row.sites) == 1:
        return f"probability {probability}"
    agreeing = sum(site.prediction.label == label for site in row.sites if site.prediction)
    return f"{probability}; {agreeing} of {len(row.sites)} sites"
