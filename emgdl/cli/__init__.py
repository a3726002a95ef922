"""The `emgdl` command. Each subcommand imports what it needs, so that `--help` is quick."""

import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import emgdl
from emgdl.cli import study
from emgdl.cli.cache import show_or_clear
from emgdl.cli.exits import clean_exit, survive_any_code_page, tune_memory
from emgdl.cli.options import (
    Checkpoint,
    Device,
    Overwrite,
    RecordingOptions,
    ResultOptions,
    SignalOptions,
    Trust,
    import_from_current_folder,
    with_option_groups,
)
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
@with_option_groups
def _predict(
    files: Annotated[list[str], Argument(help="Recordings to classify, or folders of them.")],
    checkpoint: Checkpoint = None,
    normals: Annotated[
        Path | None, Option(help="Your laboratory's normal values, from `emgdl normals`.")
    ] = None,
    edited: Annotated[
        Path | None, Option(help="The edits.json that a reviewer saved from the page.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .csv with a row for each recording.")
    ] = None,
    trust: Trust = False,
    device: Device = "cpu",
    *,
    wanted: ResultOptions,
    reading: RecordingOptions,
) -> None:
    """Classify recordings."""
    from emgdl.cli.predict import classify

    storage.check_outputs(output, wanted.report, overwrite=wanted.overwrite)
    predictor = emgdl.load(checkpoint, device=device, trust=trust, normals=normals)
    if not classify(predictor, files, reading.parsed(), wanted, edited=edited, output=output):
        sys.exit(2)


@app.command("normals")
@with_option_groups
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
    *,
    reading: RecordingOptions,
) -> None:
    """Measure a laboratory's normal values."""
    from emgdl.reports.normal_tables import normals_summary

    storage.check_outputs(output, overwrite=overwrite)
    options = reading.parsed()._asdict()
    normals = emgdl.normals(
        folder, checkpoint=checkpoint, device=device, trust=trust, limits=limits, **options
    )
    normals.save(output, overwrite=overwrite)
    print(normals_summary(normals))
    print(f"Wrote {output}. Pass it to `emgdl predict` or `decompose` with --normals.")


@app.command("decompose")
@with_option_groups
def _decompose(
    files: Annotated[list[str], Argument(help="Recordings to decompose, or folders of them.")],
    normals: Annotated[
        Path | None, Option(help="Judge the units against these limits, from `emgdl normals`.")
    ] = None,
    edited: Annotated[
        Path | None,
        Option(help="The page's edits.json, or an .eaf with firings corrected in EMGLAB."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A .csv of the measures, or an EMGLAB .eaf of the firings."),
    ] = None,
    *,
    wanted: ResultOptions,
    reading: RecordingOptions,
) -> None:
    """Find and measure the motor units in recordings."""
    from emgdl.cli.decompose import decompose_files

    storage.check_outputs(output, wanted.report, overwrite=wanted.overwrite)
    limits = emgdl.Normals.load(normals) if normals else None
    if not decompose_files(files, reading.parsed(), wanted, limits, edited=edited, output=output):
        sys.exit(2)


@app.command("denoise")
@with_option_groups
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
    *,
    reading: SignalOptions,
) -> None:
    """Write a recording with its noise removed."""
    from emgdl.cli.denoise import clean_file

    recording = emgdl.read(file, *reading.parsed())
    learnt = {name: value for name, value in {"weights": weights, "trust": trust}.items() if value}
    clean_file(recording, method, options or [], learnt, output, plot, overwrite, device, rest)


@app.command("inspect")
@with_option_groups
def _inspect(
    paths: Annotated[list[Path], Argument(help="Recordings, or folders of them.")],
    plot: Annotated[Path | None, Option(help="Draw the signals and their spectra.")] = None,
    overwrite: Overwrite = False,
    *,
    reading: RecordingOptions,
) -> None:
    """Show how recordings are read, and their quality."""
    from emgdl.cli.inspect import inspect

    if not inspect(paths, reading.parsed(), plot, overwrite):
        sys.exit(2)


@app.command("export")
def _export(
    checkpoint: Annotated[str, Argument(help="A model.ckpt, a run folder, or shipped.")],
    output: Annotated[Path, Option("--output", "-o", help="The .onnx or .pt2 file to write.")],
    fs: Annotated[float, Option(help="The sampling rate in Hz of the signals that it takes.")],
    seconds: Annotated[float, Option(help="Their length.")],
    normals: Annotated[Path | None, Option(help="Normal values to build in.")] = None,
    trust: Trust = False,
    overwrite: Overwrite = False,
) -> None:
    """Write the whole pipeline as a file that runs without emgdl."""
    from emgdl.inference.export import OUTSIDE, export

    storage.check_outputs(output, overwrite=overwrite)
    difference = export(emgdl.load(checkpoint, trust=trust, normals=normals), output, fs, seconds)
    print(f"Wrote {output}. On three simulated signals, it is within {difference:.1g} of predict.")
    print(OUTSIDE)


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

    import_from_current_folder()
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
    from emgdl.cohorts.published import Emgdb

    cohort = Emgdb()
    names = [f"{record.name}{kind}" for record in cohort.records() for kind in (".hea", ".dat")]
    storage.check_outputs(*(folder / name for name in names), overwrite=overwrite)
    storage.write_all({folder / name: (cohort.root / name).read_bytes() for name in names})
    print(f"Wrote three recordings to {folder}. They are PhysioNet's, doi:10.13026/C24S3D.")


app.command("cache")(show_or_clear)
