"""The page of `predict --report` and `decompose --report`: one sheet, and then each recording."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import Any, NamedTuple, get_args

import numpy as np

import emgdl
from emgdl.examination import units
from emgdl.examination.calls import contradicts, is_abnormal
from emgdl.examination.cloud import EPOCH_S
from emgdl.examination.copies import same_signals
from emgdl.examination.edits import FORMAT, FORMAT_VERSION, fingerprints
from emgdl.examination.opinion import MAX_OUTLIER_SHARE, Finding, Opinion, cloud_signs
from emgdl.inference.prediction import Prediction
from emgdl.motor_units.result import MEASURES
from emgdl.motor_units.settings import SETTINGS
from emgdl.normal_values.unit_limits import MIN_UNITS
from emgdl.notices import of_kind
from emgdl.recording.details import Details
from emgdl.reports.muscle_cells import ARROWS, cells_of
from emgdl.reports.pages import render
from emgdl.reports.site_section import ShownSite, site_section
from emgdl.reports.unit_tables import COLUMNS
from emgdl.reports.viewer_data import INKS, Allowance
from emgdl.reports.wording import listed_once, notes

MOST_CLOUD_POINTS = 3000
# The kinds of notice that have a place of their own on the sheet.
STATED_APART = ("contradiction", "abnormal", "reviewed", "conflict", "side", "muscle")
RULES = {
    "measures": [{"name": name, **m._asdict()} for name, m in units.MEASURES.items()],
    "minAmplitudeMv": units.MIN_AMPLITUDE_MV,
    "minDurationMs": units.MIN_DURATION_MS,
    "polyphasic": units.POLYPHASIC,
    "minUnits": MIN_UNITS,
    "maxOutlierShare": MAX_OUTLIER_SHARE,
    "phaseMv": SETTINGS.phase_mv,
    "turnMv": SETTINGS.turn_mv,
    "decimals": {name: decimals for name, (_, decimals) in COLUMNS.items()},
    "saved": ["firings", *MEASURES],
    "arrows": ARROWS,
}


class Row(NamedTuple):
    """A muscle, or a recording that is judged by itself."""

    name: str
    details: Details
    sites: list[ShownSite]
    opinion: Opinion
    prediction: Prediction | None = None
    notes: Sequence[str] = ()
    uncertain_by_itself: bool = False


def patient_page(
    rows: Sequence[Row],
    warnings: Sequence[str],
    *,
    separate: bool,
    summary: Prediction | None = None,
    model: str = "",
    reviewed: bool = False,
) -> str:
    """With `separate`, the rows are recordings that may be of different people."""
    sites = [site for row in rows for site in row.sites]
    allowance = Allowance.of([(site.recording, site.units) for site in sites])
    cloud_step = max(1, math.ceil(sum(len(site.cloud) for site in sites) / MOST_CLOUD_POINTS))
    origins = [
        f"The limits for the {part} are from {limits.describe()}."
        for row in rows
        if row.sites
        for part, limits in (
            ("units", row.opinion.unit_limits),
            ("cloud", row.opinion.cloud_limits),
        )
    ]
    keys = fingerprints([site.recording for site in sites])
    page = {
        "date": date.today().isoformat(),
        "person": "" if separate else ", ".join(_person(rows[0].details)),
        "summary": summary,
        "separate": separate,
        "conflicts": _conflicts(rows, separate=separate),
        "muscles": [
            _muscle(row, index, cloud_step, separate=separate)
            | {"sites": [site_section(s, allowance, [*warnings, *row.notes]) for s in row.sites]}
            for index, row in enumerate(rows)
        ],
        "notes": notes(
            [*listed_once({row.name: _listed(row.notes) for row in rows}), *_listed(warnings)]
        ),
        "reviewed": reviewed,
        "edits": {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "sites": {key: _edits_of(site) for key, site in zip(keys, sites, strict=True)},
        },
        "keys": keys,
        "origins": list(dict.fromkeys(origins)),
        "versions": f"Made with emgdl {emgdl.__version__}. {model}",
        "thinned": cloud_step > 1,
        "epoch_s": EPOCH_S,
        "measures": units.MEASURES,
        "columns": COLUMNS,
        "rules": RULES,
    }
    return render("patient.html", page=page)


def _listed(warnings: Sequence[str]) -> list[str]:
    return [warning for warning in warnings if getattr(warning, "kind", "") not in STATED_APART]


def _conflicts(rows: Sequence[Row], *, separate: bool) -> list[str]:
    """Where a side or a muscle is in doubt, and which separate recordings are copies."""
    by_row = {row.name: of_kind("conflict", row.notes) for row in rows}
    conflicts = listed_once(by_row, always_named=True)
    if separate:
        for same in same_signals([row.sites[0].recording for row in rows]):
            if len(same) > 1:
                conflicts.append(
                    f"{', '.join(rows[k].name for k in same)}: These hold the same signal."
                )
    return conflicts


def _edits_of(site: ShownSite) -> list[dict[str, Any]]:
    return [
        {"unit": number, "amplitude_mv": (unit.automatic or unit).amplitude_mv}
        | {"left_out": unit.left_out}
        | ({"onset_ms": unit.onset_ms, "end_ms": unit.end_ms} if unit.automatic else {})
        for number, unit in enumerate(site.units, 1)
        if unit.left_out or unit.automatic
    ]


def _person(details: Details) -> list[str]:
    age = [] if details.age is None else [f"{details.age} years"]
    return [*age, *filter(None, [details.sex])]


def _muscle(row: Row, index: int, cloud_step: int, *, separate: bool) -> dict[str, Any]:
    opinion = row.opinion
    details = row.details
    label = row.prediction.label if row.prediction else None
    colour = INKS[index % len(INKS)]
    facts = [f"{len(row.sites)} site{'' if len(row.sites) == 1 else 's'}"]
    if separate:
        doubt = "(in doubt)" if of_kind("conflict", row.notes) else None
        facts = [" ".join(filter(None, [details.side, details.muscle, doubt])), *_person(details)]
    facts.append(f"{details.needle} needle" if details.needle else "")
    clouds = [s.cloud for s in row.sites if s.decomposition and not s.decomposition.faults]
    script = {
        "name": row.name,
        "colour": colour,
        "call": label,
        "abnormalCall": is_abnormal(label),
        "uncertainByItself": row.uncertain_by_itself,
        "finding": opinion.finding,
        "shortfall": opinion.shortfall,
        "contradictedBy": [finding for finding in get_args(Finding) if contradicts(label, finding)],
        "limits": {name: asdict(each) for name, each in opinion.base_limits.measures.items()},
        "unitsPerPerson": opinion.base_limits.units_per_person,
        "band": asdict(opinion.cloud_limits),
        "points": np.concatenate([np.empty((0, 2)), *clouds])[::cloud_step].round(4).tolist(),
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
        "signs": _signs(label, opinion.finding),
        "script": script,
    }


def _signs(label: str | None, finding: Finding | None) -> str:
    """What is abnormal in a muscle. templates/editing.js repeats this after edits."""
    signs = [
        label if is_abnormal(label) else None,
        finding and finding != "normal" and f"{finding} units",
    ]
    return ", ".join(sign for sign in signs if sign)


def _support(row: Row) -> str:
    if not (row.prediction and row.prediction.label):
        return ""
    label = row.prediction.label
    probability = f"{row.prediction.probabilities[label]:.2f}"
    if len(row.sites) == 1:
        return f"probability {probability}"
    agreeing = sum(site.prediction.label == label for site in row.sites if site.prediction)
    return f"{probability}; {agreeing} of {len(row.sites)} sites"
