"""The `emgdl` command. Each subcommand imports what it needs, so that `--help` is quick."""

import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import emgdl
from emgdl.cli import study
from emgdl.cli.exits import clean_exit, survive_any_code_page, tune_memory
from emgdl.cli.options import (
    Age,
    Block,
    Channel,
    Checkpoint,
    Device,
    Fs,
    Gain,
    Json,
    Muscle,
    Needle,
    OnePerson,
    Overwrite,
    Patient,
    Report,
    Sex,
    Side,
    Start,
    Stop,
    Trust,
    Unit,
    block_choice,
)
from emgdl.errors import require
from emgdl.utils import storage

app = typer.Typer(
    help=emgdl.__doc__,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

HYDRA = {"allow_extra_args": True, "ignore_unknown_options": True}


def main() -> None:
    survive_any_code_page()
    tune_memory()
    with clean_exit():
        app(prog_name="emgdl")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(emgdl.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command("train", context_settings=HYDRA, add_help_option=False)
def _train(context: typer.Context) -> None:
    """Train and test a model, as train.py does."""
    from emgdl.cli.train import launch

    launch(context.args)


@app.command("predict")
def _predict(
    files: Annotated[list[str], Argument(help="Recordings to classify, or folders of them.")],
    checkpoint: Checkpoint = None,
    normals: Annotated[
        Path | None, Option(help="Your laboratory's normal values, from `emgdl normals`.")
    ] = None,
    edited: Annotated[
        Path | None, Option(help="The edits.json that a reviewer saved from the page.")
    ] = None,
    json: Json = False,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .csv with a row for each recording.")
    ] = None,
    patient: Patient = False,
    one_person: OnePerson = False,
    report: Report = None,
    overwrite: Overwrite = False,
    trust: Trust = False,
    start: Start = None,
    stop: Stop = None,
    device: Device = "cpu",
    fs: Fs = None,
    unit: Unit = None,
    channel: Channel = None,
    block: Block = None,
    gain: Gain = None,
    muscle: Muscle = None,
    side: Side = None,
    needle: Needle = None,
    age: Age = None,
    sex: Sex = None,
) -> None:
    """Classify recordings."""
    from emgdl.cli.predict import classify
    from emgdl.io import ReadOptions

    _check_report(report)
    require(patient or not one_person, "--one-person needs --patient. Add it.")
    storage.check_outputs(output, report, overwrite=overwrite)
    predictor = emgdl.load(checkpoint, device=device, trust=trust, normals=normals)
    if not classify(
        predictor,
        files,
        ReadOptions(fs, unit, channel, block_choice(block), gain, muscle, side, needle, age, sex),
        edited=edited,
        as_json=json,
        patient=patient,
        one_person=one_person,
        output=output,
        report=report,
        start_s=start,
        stop_s=stop,
    ):
        sys.exit(2)


@app.command("normals")
def _normals(
    folder: Annotated[Path, Argument(help="It holds a folder of recordings for each person.")],
    output: Annotated[Path, Option("--output", "-o", help="The .json file to write.")],
    checkpoint: Checkpoint = None,
    limits: Annotated[
        bool, Option(help="Also measure the limits of the motor units and the cloud.")
    ] = True,
    overwrite: Overwrite = False,
    trust: Trust = False,
    device: Device = "cpu",
    fs: Fs = None,
    unit: Unit = None,
    channel: Channel = None,
    block: Block = None,
    gain: Gain = None,
    muscle: Muscle = None,
    side: Side = None,
    needle: Needle = None,
    age: Age = None,
    sex: Sex = None,
) -> None:
    """Measure a laboratory's normal values."""
    from emgdl.reports.normal_tables import normals_summary

    storage.check_outputs(output, overwrite=overwrite)
    normals = emgdl.normals(
        folder,
        checkpoint=checkpoint,
        device=device,
        trust=trust,
        fs=fs,
        unit=unit,
        channel=channel,
        block=block_choice(block),
        gain=gain,
        muscle=muscle,
        side=side,
        needle=needle,
        age=age,
        sex=sex,
        limits=limits,
    )
    normals.save(output, overwrite=overwrite)
    print(normals_summary(normals))
    print(f"Wrote {output}. Pass it to `emgdl predict` or `decompose` with --normals.")


@app.command("decompose")
def _decompose(
    files: Annotated[list[str], Argument(help="Recordings to decompose, or folders of them.")],
    normals: Annotated[
        Path | None, Option(help="Judge the units against these limits, from `emgdl normals`.")
    ] = None,
    edited: Annotated[
        Path | None,
        Option(help="The page's edits.json, or an .eaf with firings corrected in EMGLAB."),
    ] = None,
    json: Json = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A .csv of the measures, or an EMGLAB .eaf of the firings."),
    ] = None,
    patient: Patient = False,
    one_person: OnePerson = False,
    report: Report = None,
    overwrite: Overwrite = False,
    start: Start = None,
    stop: Stop = None,
    fs: Fs = None,
    unit: Unit = None,
    channel: Channel = None,
    block: Block = None,
    gain: Gain = None,
    muscle: Muscle = None,
    side: Side = None,
    needle: Needle = None,
    age: Age = None,
    sex: Sex = None,
) -> None:
    """Find and measure the motor units in recordings."""
    from emgdl.cli.decompose import decompose_files
    from emgdl.io import ReadOptions

    _check_report(report)
    require(patient or not one_person, "--one-person needs --patient. Add it.")
    storage.check_outputs(output, report, overwrite=overwrite)
    if not decompose_files(
        files,
        ReadOptions(fs, unit, channel, block_choice(block), gain, muscle, side, needle, age, sex),
        normals=emgdl.Normals.load(normals) if normals else None,
        edited=edited,
        as_json=json,
        patient=patient,
        one_person=one_person,
        output=output,
        report=report,
        start_s=start,
        stop_s=stop,
    ):
        sys.exit(2)


def _check_report(report: Path | None) -> None:
    require(
        not report or report.suffix.lower() in (".html", ".htm"),
        f"--report {report} would hold HTML. End its name in .html.",
    )


@app.command("denoise")
def _denoise(
    file: Annotated[str, Argument(help="The recording to clean.")],
    output: Annotated[Path, Option("--output", "-o", help="A .csv, or a .hea for WFDB.")],
    method: Annotated[str, Option(help="gcd, gcd_net, stft, wtd, emd, vmd or gcd_paper.")] = "gcd",
    weights: Annotated[
        Path | None, Option(help="For gcd_net, a run of task=denoise instead of the package's.")
    ] = None,
    trust: Trust = False,
    options: Annotated[list[str] | None, Option("--set", help="An option, as KEY=VALUE.")] = None,
    rest: Annotated[
        tuple[float, float] | None,
        Option(metavar="START STOP", help="Seconds of rest, in which to measure the noise."),
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw signal and spectrum, before and after.")] = None,
    device: Device = "cpu",
    overwrite: Overwrite = False,
    fs: Fs = None,
    unit: Unit = None,
    channel: Channel = None,
    block: Block = None,
    gain: Gain = None,
) -> None:
    """Write a recording with its noise removed."""
    from emgdl.cli.denoise import clean_file

    recording = emgdl.read(file, fs, unit, channel, block_choice(block), gain)
    learnt = {name: value for name, value in {"weights": weights, "trust": trust}.items() if value}
    clean_file(recording, method, options or [], learnt, output, plot, overwrite, device, rest)


@app.command("inspect")
def _inspect(
    paths: Annotated[list[Path], Argument(help="Recordings, or folders of them.")],
    plot: Annotated[Path | None, Option(help="Draw the signals and their spectra.")] = None,
    overwrite: Overwrite = False,
    fs: Fs = None,
    unit: Unit = None,
    channel: Channel = None,
    block: Block = None,
    gain: Gain = None,
    muscle: Muscle = None,
    side: Side = None,
    needle: Needle = None,
    age: Age = None,
    sex: Sex = None,
) -> None:
    """Show how recordings are read, and their quality."""
    from emgdl.cli.inspect import inspect
    from emgdl.io import ReadOptions

    if not inspect(
        paths,
        ReadOptions(fs, unit, channel, block_choice(block), gain, muscle, side, needle, age, sex),
        plot,
        overwrite,
    ):
        sys.exit(2)


for _command in (study.evaluate, study.compare, study.table, study.figures):
    app.command()(_command)


@app.command("audit")
def _audit(
    overrides: Annotated[
        list[str] | None, Argument(help="As for train, e.g. data=emglab model=logreg.")
    ] = None,
) -> None:
    """Look for leaks and shortcuts in a pipeline.

    It is run again under every split, and against controls.
    """
    from emgdl.audit import audit

    folder, rest = Path(f"runs/audit_{datetime.now():%Y-%m-%d_%H-%M-%S_%f}"), []
    for override in overrides or []:
        if override.startswith("hydra.run.dir="):
            folder = Path(override.partition("=")[2].strip("'\""))
        else:
            rest.append(override)
    print(audit(rest, folder))


@app.command("examples")
def _examples(
    folder: Annotated[Path, Argument(help="Where to put them.")] = Path("examples"),
    overwrite: Overwrite = False,
) -> None:
    """Download three real recordings to try."""
    from emgdl.cli.examples import copy_examples

    copy_examples(folder, overwrite=overwrite)


@app.command("cache")
def _cache(
    clear: Annotated[bool, Option("--clear", help="Remove what it holds.")] = False,
) -> None:
    """Show or clear the cache of cleaned signals."""
    from emgdl.cli.cache import show_or_clear

    show_or_clear(clear=clear)
