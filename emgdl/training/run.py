"""A run from its settings to its folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from emgdl.inference.checkpoint import Checkpoint, checkpoint_path, load_tensors, save_tensors
from emgdl.settings import Settings, plain
from emgdl.training import results
from emgdl.training.fold import run_fold
from emgdl.training.folder import PROGRESS, claimed, finished_metrics, is_first_process
from emgdl.training.job import Job


def run(
    settings: Settings, folder: Path, overrides: list[str], *, notes: dict[str, str] | None = None
) -> Settings | None:
    """Fit and test every fold, and return the content of metrics.json (in the first process).

    `notes` are files to put into the folder once it is certain to be this run's.
    """
    if settings["init"]:
        settings = _inherited(settings, overrides)
    if finished := finished_metrics(folder, settings):
        return finished
    with _quiet(), claimed(folder, settings):
        results.write_notes(folder, notes or {})
        job = Job(settings, folder)
        job.prepare()
        folds = [_fold(job, fold) for fold in range(job.corpus.split.folds)]
        return results.write_run(job, folds, overrides) if is_first_process() else None


def _inherited(settings: Settings, overrides: list[str]) -> Settings:
    """The settings with the chain and model of `init`, except where an override says otherwise."""
    start = Checkpoint.load(checkpoint_path(str(settings["init"])))
    merged, given = OmegaConf.create(settings | start.settings), OmegaConf.create(settings)
    for override in overrides:
        key = override.lstrip("+").partition("=")[0]
        if key.partition(".")[0] in start.settings:
            OmegaConf.update(merged, key, OmegaConf.select(given, key), merge=False)
    return plain(merged)


def _fold(job: Job, fold: int) -> dict[str, Any]:
    saved = job.folder / PROGRESS / f"fold{fold}.pt"
    if saved.exists():
        return load_tensors(saved)
    result, writes = run_fold(job, fold)
    if writes:
        if job.fold_folder(fold) != job.folder:
            results.write_fold(job, fold, result)
        save_tensors(saved, result)
    return result


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Lightning's tips and the libraries' warnings, none of which a user can act on."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(lightning|torch|torchmetrics|sklearn|skops)\b")
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
