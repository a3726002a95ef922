"""The commands that carry runs to a paper: `evaluate`, `compare`, `table` and `figures`."""

import csv
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import emgdl
from emgdl.cli.options import Device, Overwrite, Trust
from emgdl.errors import require
from emgdl.utils import storage

Level = Annotated[Literal["window", "record", "subject"], Option(help="What is scored.")]
Folders = Annotated[list[Path], Argument(help="Folders of runs or sweeps.")]
Names = Annotated[
    str | None, Option(help='A name for each model, with commas between: Ours,"ResNet, small".')
]
USUAL_METRICS = "balanced_accuracy,sensitivity,specificity,auroc,brier"


def evaluate(
    arguments: Annotated[
        list[str],
        Argument(
            metavar="CHECKPOINT... OVERRIDES...", help="Runs or names, then e.g. data=mendeley."
        ),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The run folder to write.")
    ] = None,
    normals: Annotated[
        list[Path] | None, Option(help="Normal values; for an ensemble, once for each run.")
    ] = None,
    config_dir: Annotated[Path | None, Option(help="A folder with your own config groups.")] = None,
    overwrite: Overwrite = False,
    trust: Trust = False,
    device: Device = "cpu",
) -> None:
    """Score a trained model on a cohort.

    Several models are averaged. Without a cohort, it tests a run that has test=false.
    """
    from emgdl.reports.summary import summary

    checkpoints = [a for a in arguments if Path(a).exists() or not ("=" in a or a.startswith("~"))]
    require(checkpoints, "Name a checkpoint first, e.g. emgdl evaluate shipped data=emgdb.")
    overrides = [argument for argument in arguments if argument not in checkpoints]
    run = emgdl.evaluate(
        checkpoints,
        *overrides,
        *["overwrite=true"] * overwrite,
        folder=output,
        normals=normals[0] if normals and len(normals) == 1 else normals or None,
        device=device,
        trust=trust,
        config_dir=config_dir,
    )
    print(summary(run.metrics, run.folder, trust=trust))


def compare(
    folders: Folders,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="A .md, .csv, .tex or .html file, a .pdf, .svg or .png of the curve, or a folder.",
        ),
    ] = None,
    level: Level = "record",
    metric: Annotated[
        str, Option(help="The score, e.g. auroc, brier, sensitivity or ppv/myopathy.")
    ] = "balanced_accuracy",
    part: Annotated[Literal["test", "val"], Option(help="Take val to choose among runs.")] = "test",
    by: Annotated[
        str | None, Option(help="Rank for each value of a detail, such as muscle.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Rank runs that were tested on the same data."""
    from emgdl.evaluation.compare import compare
    from emgdl.reports.comparison import as_text, check_kind, content_of, output_files

    if output:
        check_kind(output)
    comparison = compare(folders, level, metric, part, by)
    files = output_files(output, comparison) if output else []
    storage.check_outputs(*files, overwrite=overwrite)
    storage.write_all({file: content_of(file, comparison) for file in files})
    print(as_text(comparison))
    print(
        f"Wrote {', '.join(map(str, files))}"
        if files
        else "Add -o FOLDER for Markdown, CSV, LaTeX and HTML."
    )


def table(
    folders: Folders,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .tex, .md or .csv file.")
    ] = None,
    metrics: Annotated[str, Option(help="The measures, with commas between.")] = USUAL_METRICS,
    level: Level = "record",
    by: Annotated[
        str | None, Option(help="Add the results for each value of a detail, such as sex.")
    ] = None,
    names: Names = None,
    overwrite: Overwrite = False,
) -> None:
    """Set any runs side by side, with their differences."""
    from emgdl.evaluation.study import study
    from emgdl.reports.study_tables import as_text, files_of

    results = study(
        folders, [name.strip() for name in metrics.split(",")], level, by, _listed(names)
    )
    files = files_of(results, output) if output else {}
    storage.check_outputs(*files, overwrite=overwrite)
    storage.write_all(files)
    print(as_text(results))
    print(f"Wrote {', '.join(map(str, files))}" if files else "Add -o table.tex, .md or .csv.")


def figures(
    folders: Folders,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The folder for them, instead of RUN/figures or figures."),
    ] = None,
    form: Annotated[Literal["svg", "pdf", "png"], Option("--format", help="Their format.")] = "svg",
    names: Names = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's figures, or overlay several runs' curves."""
    from emgdl.evaluation.run_files import METRICS
    from emgdl.evaluation.study import named_recipes
    from emgdl.reports.run_figures import save_figures, save_overlays

    run, *others = folders
    if not others and names is None and (run / METRICS).is_file():
        files = save_figures(run, output or run / "figures", form, overwrite=overwrite)
    else:
        recipes, failed = named_recipes(folders, _listed(names))
        files = save_overlays(recipes, output or Path("figures"), form, overwrite=overwrite)
        for line in failed:
            print(f"No result: {line}")
    print(f"Wrote {', '.join(file.name for file in files)} in {files[0].parent}")


def _listed(names: str | None) -> list[str] | None:
    """A name in double quotes may hold commas."""
    if names is None:
        return None
    (row,) = csv.reader([" ".join(names.split())], skipinitialspace=True)
    return [name.strip() for name in row]
