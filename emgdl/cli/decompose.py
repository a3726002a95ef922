"""`emgdl decompose`."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import emgdl
from emgdl.cli.files import check_not_among, expanded, results_of, write_output
from emgdl.cli.options import ResultOptions
from emgdl.errors import require
from emgdl.examination.cloud import cloud_of
from emgdl.examination.edits import REVIEWED, Edits
from emgdl.examination.grouping import unread_warnings
from emgdl.examination.layout import PatientFiles, patient_files, place_of_file, read_placed
from emgdl.examination.limits import judged_muscles, opinion_on
from emgdl.examination.opinion import Opinion
from emgdl.io import ReadOptions
from emgdl.motor_units.edited import measure_edited
from emgdl.motor_units.result import Decomposition
from emgdl.normal_values.values import Normals
from emgdl.quality.choosing import what_was_used
from emgdl.recording import Recording
from emgdl.reports import unit_tables
from emgdl.reports.muscle_tables import opinion_json, opinion_text
from emgdl.reports.tables import aligned


def decompose_files(
    paths: list[str],
    options: ReadOptions,
    wanted: ResultOptions,
    normals: Normals | None,
    *,
    edited: Path | None,
    output: Path | None,
) -> bool:
    """Print each file's units, going on past bad files. Return whether all could be read."""
    files = expanded(paths)
    _check(files, wanted, output)
    edits = Edits.load(edited) if edited and edited.suffix.lower() in (".json", ".csv") else None
    firings = None if edits else edited
    require(
        not firings or len(files) == 1,
        f"--edited {edited} holds the firings of one recording. Name only that one.",
    )
    layout = PatientFiles({file: place_of_file(file) for file in files}, [], [])
    if wanted.patient:
        layout = patient_files(paths, one_person=wanted.one_person)

    def decompose(file: str) -> tuple[Recording, Decomposition]:
        recording = read_placed(file, layout.places[file], options)
        if firings:
            return recording, measure_edited(recording, firings, wanted.start, wanted.stop)
        return recording, emgdl.decompose(recording, start_s=wanted.start, stop_s=wanted.stop)

    found: Iterable[tuple[str, tuple[Recording, Any]]] = results_of(decompose, files, "Decomposing")
    if edits and (done := dict(found)):
        recordings, automatic = zip(*done.values(), strict=True)
        found = zip(
            done, zip(recordings, edits.applied(recordings, automatic), strict=True), strict=True
        )
    results = []
    kept = []  # signals, which a run over many files does not hold unless it needs them
    channel = 0
    for file, (recording, result) in found:
        opinion = None
        if normals and (wanted.json or not wanted.patient):
            cloud = cloud_of(recording, result.stretches)
            opinion = opinion_on([result], [cloud], recording.details, normals)
        describe = _json if wanted.json else _text
        print(describe(file, result, opinion), flush=True)
        results.append((file, result))
        kept += [(recording, result)] if wanted.patient or wanted.report else []
        channel = recording.source.channel if recording.source else 0
    if not results:
        return False
    placed = [layout.places[file] for file, _ in results]
    unread = [place for file, place in layout.places.items() if file not in dict(results)]
    muscles = []
    warnings = layout.warnings
    if wanted.patient:
        unread += layout.without_recordings
        muscles = judged_muscles(kept, placed, unread, normals)
        warnings = [*unread_warnings(unread), *warnings]
    if wanted.patient and not wanted.json:
        counted = [results[k] for k in sorted(k for m in muscles for k in m.group.members)]
        print(f"The mean over units:\n{aligned(unit_tables.patient_rows(counted))}\n")
        texts = [opinion_text(muscle.group.name, muscle.opinion) for muscle in muscles]
        print("\n".join([*warnings, *[REVIEWED] * bool(edits), *texts]))
    if output and output.suffix.lower() == ".eaf":
        write_output(output, unit_tables.as_eaf(results[0][1], channel))
    elif output:
        write_output(output, unit_tables.as_csv(results))
    if wanted.report:
        from emgdl.reports.units_page import decomposition_report  # it needs Matplotlib

        page = decomposition_report(kept, muscles, normals, warnings, reviewed=bool(edits))
        write_output(wanted.report, page)
    return len(results) == len(files)


def _check(files: list[str], wanted: ResultOptions, output: Path | None) -> None:
    require(
        wanted.report or not (wanted.patient and wanted.json),
        "--patient changes the table and the report, but not --json. Add --report, or drop one.",
    )
    if not output:
        return
    kind = output.suffix.lower()
    require(
        kind in (".csv", ".eaf"), f"-o {output} must end in .csv or .eaf. For JSON, use --json."
    )
    require(
        kind == ".csv" or len(files) == 1,
        f"-o {output} can hold the firings of one recording. Name one, or write a .csv.",
    )
    check_not_among(output, files)


def _json(file: str, result: Decomposition, opinion: Opinion | None) -> str:
    judged = {"finding": opinion.finding, "opinion": opinion_json(opinion)} if opinion else {}
    return json.dumps(unit_tables.as_json(file, result) | judged)


def _text(file: str, result: Decomposition, opinion: Opinion | None) -> str:
    lines = [f"{file}: {unit_tables.in_brief(result)}", what_was_used(result.stretches)]
    lines += result.warnings
    if result.units:
        lines.append(aligned(unit_tables.unit_rows(result.units)))
    if opinion:
        lines.append(f"\n{opinion_text('Against the normal limits', opinion)}")
    return "\n".join(filter(None, lines)) + "\n"
