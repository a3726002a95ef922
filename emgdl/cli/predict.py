"""`emgdl predict`."""

import json
from dataclasses import asdict
from pathlib import Path

from emgdl import storage
from emgdl.cli.exits import complain
from emgdl.errors import EmgdlError
from emgdl.inference.prediction import Prediction
from emgdl.inference.predictor import Predictor
from emgdl.io import ReadOptions, read
from emgdl.quality.choosing import what_was_used
from emgdl.reports.normal_tables import what_drove
from emgdl.reports.prediction_page import prediction_report, section
from emgdl.reports.tables import aligned

PATIENT = "(patient)"


def classify(
    predictor: Predictor,
    files: list[str],
    options: ReadOptions,
    *,
    as_json: bool,
    patient: bool,
    report: Path | None,
    start_s: float | None,
    stop_s: float | None,
) -> bool:
    """Print a result per file, going on past bad ones. Return whether all could be read."""
    results, sections = [], []
    for file in files:
        try:
            recording = read(file, *options)
            result = predictor.predict(recording, start_s=start_s, stop_s=stop_s)
        except EmgdlError as error:
            complain(error)
            continue
        results.append((file, result))
        if as_json:
            print(_json(file, result), flush=True)
        if report:
            sections.append(section(predictor, recording, result))
    if not results:
        return False
    pooled = predictor.pool([result for _, result in results]) if patient else None
    if not as_json:
        print(_table([*results, (PATIENT, pooled)] if pooled else results, predictor.classes))
    elif pooled:
        print(_json(PATIENT, pooled))
    if report:
        storage.write(report, prediction_report(predictor, sections, pooled))
        complain(f"Wrote {report}")
    return len(results) == len(files)


def _json(file: str, result: Prediction) -> str:
    keys = ("label", "probabilities", "reason", "warnings", "uncertain", "unfamiliar")
    lists = {key: list(map(asdict, getattr(result, key))) for key in ("stretches", "measures")}
    return json.dumps({"file": file} | {key: getattr(result, key) for key in keys} | lists)


def _table(results: list[tuple[str, Prediction]], classes: list[str]) -> str:
    rows = [["file", "call", *classes]]
    notes: dict[str, list[str]] = {}
    for file, result in results:
        shares = [f"{share:.2f}" for share in result.probabilities.values()] or ["-"] * len(classes)
        call = result.label or "declined"
        rows.append([file, f"{call} (uncertain)" if result.uncertain else call, *shares])
        remarks = [result.reason, what_was_used(result.stretches), what_drove(result)]
        for note in filter(None, [*remarks, *result.warnings]):
            notes[note] = [*notes.get(note, []), file]
    lines = [
        note if len(about) == len(results) > 1 else f"{', '.join(about)}: {note}"
        for note, about in notes.items()
    ]
    return "\n".join([aligned(rows), "", *lines] if lines else [aligned(rows)])
