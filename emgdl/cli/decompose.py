"""`emgdl decompose`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import emgdl
from emgdl.cli.exits import complain
from emgdl.cli.files import check_not_among, expanded, results_of
from emgdl.errors import require
from emgdl.examination.cloud import cloud_of
from emgdl.examination.layout import Place, by_muscle, patient_files, place_of_file, read_placed
from emgdl.examination.limits import opinion_on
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
from emgdl.utils import storage


def decompose_files(
    paths: list[str],
    options: ReadOptions,
    *,
    normals: Normals | None,
    edited: Path | None,
    as_json: bool,
    patient: bool,
    output: Path | None,
    report: Path | None,
    start_s: float | None,
    stop_s: float | None,
) -> bool:
    """Print each file's units, going on past bad files. Return whether all could be read."""
    files = expanded(paths)
    _check(files, as_json=as_json, patient=patient, output=output, report=report)
    require(
        not edited or len(files) == 1,
        f"--edited {edited} holds the firings of one recording. Name only that one.",
    )
    if report:  # it needs Matplotlib, which is slow to import
        from emgdl.reports.units_page import decomposition_report
    shown, channels = [], []
    places, warnings = {file: place_of_file(file) for file in files}, list[str]()
    if patient:
        places, warnings = patient_files(paths)
    sites: list[tuple[Recording, Place, Decomposition, np.ndarray]] = []

    def decompose(file: str) -> Decomposition:
        recording = read_placed(file, places[file], options)
        if edited:
            result = measure_edited(recording, edited, start_s, stop_s)
        else:
            result = emgdl.decompose(recording, start_s=start_s, stop_s=stop_s)
        channels.append(recording.source.channel if recording.source else 0)
        cloud = cloud_of(recording, result.stretches) if normals or patient else np.empty((0, 2))
        if patient:
            sites.append((recording, places[file], result, cloud))
        opinion = None
        if normals and (as_json or not patient):
            opinion = opinion_on([result], [cloud], recording.details, normals)
        print(_json(file, result, opinion) if as_json else _text(file, result, opinion), flush=True)
        if report:
            shown.append((recording, result))
        return result

    results = list(results_of(decompose, files, "Decomposing"))
    if not results:
        return False
    opinions = _opinions(sites, normals)
    if patient and not as_json:
        print(f"The mean over units:\n{aligned(unit_tables.patient_rows(results))}\n")
        texts = [opinion_text(name, opinion) for name, opinion in opinions.items()]
        print("\n".join([*warnings, *texts]))
    if output:
        if output.suffix.lower() == ".eaf":
            storage.write(output, unit_tables.as_eaf(results[0][1], channels[0]))
        else:
            storage.write(output, unit_tables.as_csv(results))
        complain(f"Wrote {output}")
    if report:
        placed = [places[file] for file, _ in results] if patient else None
        storage.write(report, decomposition_report(shown, placed, normals, warnings))
        complain(f"Wrote {report}")
    return len(results) == len(files)


def _opinions(
    sites: list[tuple[Recording, Place, Decomposition, np.ndarray]], normals: Normals | None
) -> dict[str, Opinion]:
    """By the name of each muscle, what its sites show together."""
    if not sites:
        return {}
    recordings, places, results, clouds = zip(*sites, strict=True)
    opinions = {}
    for group in by_muscle(recordings, places):
        own = [results[i] for i in group.members]
        opinion = opinion_on(own, [clouds[i] for i in group.members], group.details, normals)
        opinions[group.name] = replace(opinion, warnings=[*group.warnings, *opinion.warnings])
    return opinions


def _check(
    files: list[str], *, as_json: bool, patient: bool, output: Path | None, report: Path | None
) -> None:
    require(
        report or not (patient and as_json),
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
