"""Training and comparing from Python."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from emgdl.errors import require
from emgdl.evaluation.compare import compare as rank
from emgdl.reports.comparison import as_table
from emgdl.training.cores import refuse_own_processes
from emgdl.training.overrides import compose_run
from emgdl.training.run import Run, run

Folder = str | os.PathLike[str]


def train(*overrides: str, folder: Folder | None = None, config_dir: Folder | None = None) -> Run:
    """Train and test a model as `python train.py` does, in this process.

    Args:
        *overrides: As on the command line, one in each string, such as "model=rf".
        folder: The run folder. None takes a new one under runs/.
        config_dir: A folder with config groups of your own, like `--config-dir`.

    Returns:
        The run, with its `metrics`, `folder` and `predictor`.

    Examples:
        >>> run = emgdl.train("model=logreg", "data.subjects_per_class=4", "data.sites=2")
        >>> run.metrics["record"]["balanced_accuracy"] > 0.5
        True
        >>> run.predictor.classes
        ['healthy', 'myopathy', 'neuropathy']
    """
    for override in overrides:
        require(
            isinstance(override, str) and not override.startswith("-"),
            f"{override!r} is not an override. Pass each as a string of its own, e.g. "
            'emgdl.train("model=rf", "seed=1"), and sweep with a loop.',
        )
    placed = list(overrides)
    if folder is not None:
        placed.append(f"hydra.run.dir={os.fspath(folder)}")
    settings, place, hydra = compose_run(
        placed, Path(config_dir).expanduser() if config_dir else None
    )
    require(
        folder is None or place == Path(folder).expanduser(),
        f"folder={folder} and resume={place} name different folders. Give one of them.",
    )
    refuse_own_processes(settings, "emgdl.train")
    task = [override for override in overrides if not override.startswith("hydra.run.")]
    finished = run(settings, place, task, hydra)
    assert finished  # one process is always the first
    for warning in finished.training_warnings:
        warnings.warn(warning, stacklevel=2)
    return finished


def compare(
    folders: Folder | Run | Iterable[Folder | Run],
    level: str = "record",
    metric: str = "balanced_accuracy",
    part: str = "test",
    by: str | None = None,
) -> pd.DataFrame:
    """Rank runs that were tested on the same data. Runs that differ in their seed are pooled.

    Args:
        folders: Runs, run folders, or the folders of sweeps.
        level: "window", "record" or "subject".
        metric: "balanced_accuracy", "accuracy", "macro_f1" or "auroc".
        part: "test", or "val" to choose among runs without looking at the test part.
        by: A detail of the records, such as "muscle", to rank the runs for each of its values.
            The table then has a column for it, and one for the number of `subjects`.

    Returns:
        A row per recipe, best first. Its columns are the overrides in which the runs differ, the
        `score` with the `low` and `high` ends of its 95% interval, `p` against the best, the
        number of `seeds`, and the mean `seconds`. `attrs["warnings"]` holds the runs' caveats.
    """
    if isinstance(folders, str | os.PathLike | Run):
        folders = [folders]
    paths = [f.folder if isinstance(f, Run) else Path(f).expanduser() for f in folders]
    comparison = rank(paths, level, metric, part, by)
    for failure in comparison.failed:
        warnings.warn(f"No result: {failure}", stacklevel=2)
    table = as_table(comparison)
    table.attrs = {"title": comparison.title, "warnings": comparison.warnings}
    return table
