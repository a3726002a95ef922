"""Decompositions as tables for people, and as CSV, JSON and EMGLAB files."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import zip_longest
from typing import Any

import numpy as np

from emgdl.examination.units import POLYPHASIC, counted, counts_toward_means
from emgdl.io.eaf import AnnotatedUnit, eaf_text
from emgdl.motor_units.result import PATTERN_MEASURES, Decomposition, MotorUnit
from emgdl.reports.tables import to_csv

# Each measure's title, and its decimals.
COLUMNS = {
    "amplitude_mv": ("amplitude (mV)", 2),
    "duration_ms": ("duration (ms)", 1),
    "area_mv_ms": ("area (mV·ms)", 2),
    "thickness_ms": ("thickness (ms)", 2),
    "size_index": ("size index", 2),
    "phases": ("phases", 0),
    "turns": ("turns", 0),
    "rate_hz": ("rate (Hz)", 1),
    "interval_cv": ("interval CV", 2),
    "jiggle": ("jiggle", 2),
    "confidence": ("confidence", 2),
}
TOO_SMALL = "too small for the mean"
Named = tuple[str, Decomposition]


def unit_rows(units: Sequence[MotorUnit]) -> list[list[str]]:
    """A header, a row per unit, and the mean of those that are counted."""
    rows = [["unit", "firings", *(title for title, _ in COLUMNS.values())]]
    for number, unit in enumerate(units, 1):
        cells = [f"{getattr(unit, name):.{digits}f}" for name, (_, digits) in COLUMNS.items()]
        rows.append([str(number), str(len(unit.firings_s)), *cells])
    if len(units) > 1 and counted(units):
        rows.append(["mean", "", *_means(counted(units))])
    remarks = [_remark(unit) for unit in units]
    if any(remarks):
        rows = [[*row, remark] for row, remark in zip_longest(rows, ["", *remarks], fillvalue="")]
    return rows


def _remark(unit: MotorUnit) -> str:
    if unit.left_out:
        return "left out"
    if not counts_toward_means(unit):
        return TOO_SMALL
    return "check the duration" if unit.unstable_duration else ""


def patient_rows(results: Sequence[Named]) -> list[list[str]]:
    """The mean over each recording's counted units, and over all of them."""
    groups = [(name, counted(result.units)) for name, result in results]
    groups.append(("all", [unit for _, units in groups for unit in units]))
    rows = [["recording", "units", "polyphasic", *(title for title, _ in COLUMNS.values())]]
    for name, units in groups:
        cells = ["-"] * (1 + len(COLUMNS))
        if units:
            cells = [f"{np.mean([u.phases >= POLYPHASIC for u in units]):.0%}", *_means(units)]
        rows.append([name, str(len(units)), *cells])
    return rows


def _means(units: Sequence[MotorUnit]) -> list[str]:
    return [
        f"{np.mean([getattr(unit, name) for unit in units]):.{max(1, digits)}f}"
        for name, (_, digits) in COLUMNS.items()
    ]


def in_brief(result: Decomposition) -> str:
    count = len(result.units)
    found = "1 motor unit explains" if count == 1 else f"{count} motor units explain"
    units = f"{found} {result.explained:.0%} of the signal's power. " if count else ""
    if not result.turns_per_s:
        return f"{units}No turn of 100 µV was counted."
    return (
        f"{units}The pattern has {result.turns_per_s:.0f} turns per second, "
        f"and {result.amplitude_per_turn_mv:.2f} mV per turn."
    )


def as_json(file: str, result: Decomposition) -> dict[str, Any]:
    units = [
        {"unit": number, **unit.measures()}
        | {
            "firings_s": unit.firings_s.round(6).tolist(),
            "potential": unit.potential.round(6).tolist(),
        }
        for number, unit in enumerate(result.units, 1)
    ]
    facts = {key: getattr(result, key) for key in ("fs", *PATTERN_MEASURES, "warnings")}
    stretches = [asdict(stretch) for stretch in result.stretches]
    return {"file": file, **facts, "stretches": stretches, "units": units}


def as_csv(results: Sequence[Named]) -> str:
    """A row per unit. A recording with none keeps one row, for the measures of its pattern."""
    import pandas as pd  # slow to import, and needed only here

    tables = []
    for file, result in results:
        table = result.table().reindex(range(max(1, len(result.units))))
        table.insert(0, "file", file)
        tables.append(table.assign(**{key: getattr(result, key) for key in PATTERN_MEASURES}))
    return to_csv(pd.concat(tables, ignore_index=True))


def as_eaf(result: Decomposition, channel: int) -> str:
    units = [
        AnnotatedUnit(number, unit.firings_s, unit.potential, result.fs)
        for number, unit in enumerate(result.units, 1)
    ]
    return eaf_text(units, channel)
