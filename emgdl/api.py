"""Training, evaluating and comparing from Python."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from emgdl.errors import require
from emgdl.evaluation.compare import compare as rank
from emgdl.inference.loading import load
from emgdl.normal_values.values import Normals
from emgdl.reports.comparison import as_table
from emgdl.reports.shell import command
from emgdl.training.cores import refuse_own_processes
from emgdl.training.evaluate import check_overrides, evaluation, names_cohort
from emgdl.training.later_test import is_untested, later_test
from emgdl.training.overrides import ComposedRun, compose_run
from emgdl.training.run import Run, run, without_library_tips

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
    settings, place, hydra = _composed(overrides, folder, config_dir)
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


def _composed(
    overrides: Iterable[str], folder: Folder | None, configs: Folder | None
) -> ComposedRun:
    for override in overrides:
        require(
            isinstance(override, str) and not override.startswith("-"),
            f"{override!r} is not an override. Pass each as a string of its own, e.g. "
            'emgdl.train("model=rf", "seed=1"), and sweep with a loop.',
        )
    placed = [] if folder is None else [f"hydra.run.dir={os.fspath(folder)}"]
    return compose_run([*overrides, *placed], Path(configs).expanduser() if configs else None)


def evaluate(
    checkpoint: Folder | Sequence[Folder] | None,
    *overrides: str,
    folder: Folder | None = None,
    normals: Normals | Folder | Sequence[Normals | Folder] | None = None,
    device: str = "cpu",
    trust: bool = False,
    config_dir: Folder | None = None,
) -> Run:
    """Score a trained model on a whole cohort, as `predict` calls each record.

    A record that the model declines counts as a wrong call, and is left out of the measures of the
    probabilities.

    Without a cohort, it tests a run that was trained with `test=false`, and writes the run that
    `test=true` would have given.

    Args:
        checkpoint: As in `emgdl.load`: a run, a name, or a list of them.
        *overrides: The cohort, such as "data=mendeley", and its settings. "allow_overlap=true"
            accepts people whom the model was trained on, and "overwrite=true" a used folder.
        folder: The run folder to write. None takes a new one under runs/.
        normals: As in `emgdl.load`. Their people should not be in the cohort.
        device: As in `emgdl.load`.
        trust: Likewise.
        config_dir: As in `emgdl.train`.
    """
    composed = _composed(overrides, folder, config_dir)
    check_overrides(list(overrides))
    names = _names(checkpoint or "shipped")
    if not names_cohort(overrides):
        source = Path(names[0]).expanduser()
        source = source.parent if source.name == "model.ckpt" else source
        require(
            len(names) == 1 and is_untested(source),
            "Name a cohort, e.g. data=mendeley. Only one run that was trained with test=false "
            "needs none.",
        )
        require(
            not normals and not composed.settings["allow_overlap"],
            "A run's own test takes no normal values or allow_overlap. Drop it, or name a cohort.",
        )
        overwrite = composed.settings["overwrite"]
        with without_library_tips():
            return later_test(
                source, composed.folder, device=device, trust=trust, overwrite=overwrite
            )
    predictor = load(checkpoint, device=device, trust=trust, normals=normals)
    task = [o for o in overrides if not o.startswith(("hydra.run.", "overwrite="))]
    files = _names(normals) if normals else []
    flags = [word for file in files for word in ("--normals", file)] + ["--trust"] * trust
    flags += ["--config-dir", os.fspath(config_dir)] if config_dir else []
    described = {"checkpoint": " + ".join(names), "normals": " + ".join(files) or None}
    described["command"] = command("emgdl", "evaluate", *names, *task, *flags)
    with without_library_tips():
        return evaluation(predictor, composed, task, described | {"sources": names})


def _names(given: Any) -> list[str]:
    items = given if isinstance(given, list | tuple) else [given]
    return ["NORMALS.json" if isinstance(item, Normals) else os.fspath(item) for item in items]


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
        metric: "balanced_accuracy", "accuracy", "macro_f1", "mcc", "auroc", "average_precision",
            "brier"; "sensitivity", "specificity", "ppv" or "npv" of abnormal against healthy; or
            that of one class, such as "sensitivity/myopathy". Denoisers are ranked by their gain
            over gcd.
        part: "test", or "val" to choose among runs without looking at the test part.
        by: A detail of the records, such as "muscle", to rank the runs for each of its values.
            The table then has a column for it, and one for the number of `subjects`.

    Returns:
        A row per recipe, best first. Its columns are the overrides in which the runs differ, the
        `score` with the `low` and `high` ends of its 95% interval, `p` against the best, the
        number of `seeds`, the mean `seconds`, the `sd` over seeds, and the `difference` from the
        best with `difference_low` and `difference_high`. `attrs["warnings"]` holds the caveats.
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
