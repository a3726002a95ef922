"""`emgdl decompose`."""

import json
from pathlib import Path

import emgdl
from emgdl import storage
from emgdl.cli.exits import complain
from emgdl.cli.files import check_not_among, expanded, results_of
from emgdl.errors import require
from emgdl.io import ReadOptions, read
from emgdl.motor_units.result import Decomposition
from emgdl.quality.choosing import what_was_used
from emgdl.reports import unit_tables
from emgdl.reports.tables import aligned


def decompose_files(
    paths: list[str],
    options: ReadOptions,
    *,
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
    if report:  # it needs Matplotlib, which is slow to import
        from emgdl.reports.units_page import decomposition_report, units_section
    sections, channels = [], []

    def decompose(file: str) -> Decomposition:
        recording = read(file, *options)
        result = emgdl.decompose(recording, start_s=start_s, stop_s=stop_s)
        channels.append(recording.source.channel if recording.source else 0)
        text = json.dumps(unit_tables.as_json(file, result)) if as_json else _text(file, result)
        print(text, flush=True)
        if report:
            sections.append(units_section(recording, result.stretches, result))
        return result

    results = list(results_of(decompose, files, "Decomposing"))
    if not results:
        return False
    if patient and not as_json:
        print(f"The mean over units:\n{aligned(unit_tables.patient_rows(results))}")
    if output:
        if output.suffix.lower() == ".eaf":
            storage.write(output, unit_tables.as_eaf(results[0][1], channels[0]))
        else:
            storage.write(output, unit_tables.as_csv(results))
        complain(f"Wrote {output}")
    if report:
        storage.write(report, decomposition_report(sections, patient=patient))
        complain(f"Wrote {report}")
    return len(results) == len(files)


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


def _text(file: str, result: Decomposition) -> str:
    lines = [f"{file}: {unit_tables.in_brief(result)}", what_was_used(result.stretches)]
    lines += result.warnings
    if result.units:
        lines.append(aligned(unit_tables.unit_rows(result.units)))
    return "\n".join(filter(None, lines)) + "\n"
