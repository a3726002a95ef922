"""`emgdl predict`."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from emgdl.cli.files import check_not_among, expanded, results_of, results_together, write_output
from emgdl.cli.options import ResultOptions
from emgdl.errors import require
from emgdl.examination.edits import Edits
from emgdl.examination.layout import patient_files, place_of_file, read_placed
from emgdl.examination.patient import examination_of, examine_sites, with_edits
from emgdl.examination.result import Examination, Site
from emgdl.inference.prediction import Prediction
from emgdl.inference.predictor import Predictor
from emgdl.io import ReadOptions
from emgdl.pipeline.batching import in_groups
from emgdl.quality.choosing import what_was_used
from emgdl.recording import Recording
from emgdl.reports.muscle_tables import call_of, muscles_json, muscles_text, possible_of
from emgdl.reports.tables import aligned, to_csv
from emgdl.utils import processes

PATIENT = "(patient)"


def classify(
    predictor: Predictor,
    paths: list[str],
    options: ReadOptions,
    wanted: ResultOptions,
    *,
    edited: Path | None,
    output: Path | None,
) -> bool:
    """Print a result per file, going on past bad ones. Return whether all could be read."""
    files = expanded(paths)
    require(
        not output or output.suffix.lower() == ".csv",
        f"-o {output} must end in .csv. For JSON, use --json.",
    )
    check_not_among(output, files)
    require(
        not edited or wanted.patient or wanted.report,
        "--edited changes the motor units, which only --patient and --report show. Add one.",
    )
    edits = Edits.load(edited) if edited else None
    processes.may_fork = True
    sites: dict[str, Site] = {}
    examination = None

    def read(file: str) -> Recording:
        return read_placed(file, place_of_file(file), options)

    if wanted.patient:
        layout = patient_files(paths, one_person=wanted.one_person)
        places = layout.places
        recordings = results_of(lambda f: read_placed(f, places[f], options), [*places], "Reading")
        sites = _examined(predictor, list(recordings), edits, wanted)
        results = [(file, site.prediction) for file, site in sites.items()]
        unread = [*(places[f] for f in places if f not in sites), *layout.without_recordings]
        placed = [places[file] for file in sites]
        if sites:
            examination = examination_of(
                predictor, [*sites.values()], placed, layout.warnings, unread, edits
            )
    else:
        recordings = results_of(read, files, "Classifying")
        calls: Iterable[tuple[str, Prediction]]
        if wanted.report:
            sites = _examined(predictor, list(recordings), edits, wanted)
            calls = [(file, site.prediction) for file, site in sites.items()]
        else:
            calls = _in_batches(predictor, recordings, wanted)
        results = []
        for file, result in calls:
            results.append((file, result))
            if wanted.json:
                print(json.dumps(_json(file, result)), flush=True)
    if not results:
        return False
    rows = [*results, (PATIENT, examination.prediction)] if examination else results
    if not wanted.json:
        print(_table(rows, predictor.classes))
    if examination:
        _print_examination(results, examination, as_json=wanted.json)
    if output:
        write_output(output, _csv(rows, predictor.classes))
    if wanted.report:  # it needs Matplotlib, which is slow to import
        from emgdl.reports.prediction_page import examination_report, prediction_report

        if examination:
            page = examination_report(predictor, examination)
        else:
            edited_sites = with_edits([*sites.values()], edits)
            page = prediction_report(predictor, edited_sites, reviewed=bool(edits))
        write_output(wanted.report, page)
    return {file for file, _ in results} == set(files)


def _in_batches(
    predictor: Predictor, recordings: Iterable[tuple[str, Recording]], wanted: ResultOptions
) -> Iterator[tuple[str, Prediction]]:
    predict = partial(predictor.predict_all, start_s=wanted.start, stop_s=wanted.stop)
    for group in in_groups(recordings, lambda pair: len(pair[1].signal), predictor.batch_samples):
        yield from results_together(predict, group)


def _examined(
    predictor: Predictor,
    recordings: list[tuple[str, Recording]],
    edits: Edits | None,
    wanted: ResultOptions,
) -> dict[str, Site]:
    if edits:
        edits.check([recording for _, recording in recordings])
    examine = partial(examine_sites, predictor, start_s=wanted.start, stop_s=wanted.stop)
    return dict(results_together(examine, recordings))


def _print_examination(
    results: list[tuple[str, Prediction]], examination: Examination, *, as_json: bool
) -> None:
    if not as_json:
        print(f"\n{muscles_text(examination)}")
        return
    for file, result in results:
        print(json.dumps(_json(file, result)))
    muscles = {"muscles": muscles_json(examination), "reviewed": examination.reviewed}
    print(json.dumps(_json(PATIENT, examination.prediction) | muscles))


def _csv(results: list[tuple[str, Prediction]], classes: list[str]) -> str:
    rows = [
        {"file": file, "label": result.label or ""}
        | {f"p_{name}": result.probabilities.get(name, math.nan) for name in classes}
        | {"uncertain": result.uncertain, "unfamiliar": result.unfamiliar}
        | {"reason": result.reason or "", "warnings": " ".join(result.warnings)}
        | {"possible": " or ".join(result.possible)}
        for file, result in results
    ]
    return to_csv(pd.DataFrame(rows))


def _json(file: str, result: Prediction) -> dict[str, Any]:
    keys = ["label", "probabilities", "reason", "warnings", "uncertain", "unfamiliar"]
    keys += ["possible", "without_normals", "normals_effect"]
    lists = {key: list(map(asdict, getattr(result, key))) for key in ("stretches", "measures")}
    return {"file": file} | {key: getattr(result, key) for key in keys} | lists


def _table(results: list[tuple[str, Prediction]], classes: list[str]) -> str:
    rows = [["file", "call", *classes, "possible"]]
    notes: dict[str, list[str]] = {}
    for file, result in results:
        shares = [f"{share:.2f}" for share in result.probabilities.values()] or ["-"] * len(classes)
        rows.append([file, call_of(result), *shares, possible_of(result)])
        is_site = file != PATIENT and results[-1][0] == PATIENT
        effect = None if is_site else result.normals_effect
        remarks = [result.reason, what_was_used(result.stretches), effect]
        for note in filter(None, [*remarks, *result.warnings]):
            notes[note] = [*notes.get(note, []), file]
    lines = [
        note if len(about) == len(results) > 1 else f"{', '.join(about)}: {note}"
        for note, about in notes.items()
    ]
    return "\n".join([aligned(rows), "", *lines] if lines else [aligned(rows)])
