"""Claiming a run folder, so that nothing in it is overwritten unasked."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from emgdl.checkpoint.upgrades import RUN_FORMAT, RUN_FORMAT_FILE
from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.gains import GAINS
from emgdl.evaluation.run_files import (
    CONFIG,
    ERROR,
    FIGURE_DATA,
    HYDRA,
    METRICS,
    OVERRIDES,
    PREDICTIONS,
    REPLACEMENT,
    Metrics,
    saved_metrics,
    saved_overrides,
    saved_settings,
)
from emgdl.reports.shell import command
from emgdl.settings import Settings, changed_keys
from emgdl.utils import storage

PROGRESS = ".progress"  # what an unfinished run resumes from
INPUTS = f"{PROGRESS}/inputs.json"  # what its progress was made on
PIPELINE_STATE = f"{PROGRESS}/pipeline.pt"  # the weights of its denoiser and feature sets
PRETRAINED = f"{PROGRESS}/pretrained.pt"  # its copy of the file of model.weights
UNTESTED = "untested.pt"  # in a fold's folder: its result, for the later test
HPC_CHECKPOINTS = "hpc_ckpt_*.ckpt"  # which Lightning's own handling of SLURM's signal leaves
_FILES = [METRICS, "model.ckpt", "split.csv", "report.html", GAINS, FIGURE_DATA, ERROR, CONFIG]
_FILES += [*PREDICTIONS.values(), f"{PROGRESS}/*", HPC_CHECKPOINTS, UNTESTED]
EVENTS = "events.out.tfevents.*"
EVENTS_MARK = ".emgdl-events"  # in the sub-folder of a run's events, if it has one
PROJECTOR = "projector"
_TENSORBOARD = ["hparams.yaml", EVENTS, "projector_config.pbtxt", f"{PROJECTOR}/fold*.tsv"]
_LOGS = [*_TENSORBOARD, "csv/version_*/*", "checkpoints/epoch=*.ckpt"]
_FILES += [stage + name for stage in ("", "refit/", "candidate[0-9]*/") for name in _LOGS]
# What `emgdl figures` writes. Other files in its folder are the user's.
_FIGURES = ["confusion_window", "roc_window", "coverage_record", "learning", "importance"]
_FIGURES += ["confusion_record", "roc_record", "precision_recall_record", "calibration_record"]
_FIGURES += ["confusion_subject", "roc_subject", "precision_recall_subject", "calibration_subject"]
_FIGURES += ["decision_curve_record", "decision_curve_subject", "signals_raw_and_denoised"]
_FILES += [f"figures/{name}.{form}" for name in _FIGURES for form in ("svg", "pdf", "png")]
_MOVING = ".moving"  # in a finished replacement, once the old run's files are gone
_NOT_OF_THE_RUN = ("resume", "overwrite")


class FolderError(EmgdlError):
    """The folder cannot be used for this run. The message says how to go on."""


def fold_folder(folder: Path, fold: int, folds: int) -> Path:
    return folder / f"fold{fold}" if folds > 1 else folder


def without_folder_flags(overrides: list[str]) -> list[str]:
    return [o for o in overrides if o.partition("=")[0] not in _NOT_OF_THE_RUN]


def home_of(folder: Path) -> Path:
    """Where the run that is being trained in `folder` ends up."""
    return folder.parent if folder.name == REPLACEMENT else folder


def working_folder(folder: Path, settings: Settings, overrides: list[str], *, first: bool) -> Path:
    """Where to train. `overwrite=true` leaves an earlier run whole until the new one has finished.

    `first` says whether this is the run's first process, whose choice the others follow.
    """
    require(
        not (settings["resume"] and settings["overwrite"]), "Give resume or overwrite, not both."
    )
    inner = folder / REPLACEMENT
    if first and ((inner / METRICS).is_file() or (inner / _MOVING).exists()):
        with _locked(folder):  # a kill came between its end and its move
            _replace_with(inner)
    if first:
        _refuse_other_files(folder)
    is_started = (inner / CONFIG).is_file()
    if settings["resume"]:
        is_meant = is_started and overrides in ([], saved_overrides(inner))
        return inner if is_meant else folder
    if settings["overwrite"] and (_holds_run(folder) if first else is_started):
        return inner
    return folder


def resumed_settings(
    folder: Path, settings: Settings, overrides: list[str]
) -> tuple[Settings, list[str]] | None:
    """The saved settings and overrides, if the command asks to go on with a run as it was."""
    if not settings["resume"]:
        return None
    if isinstance(settings["resume"], str):
        saved_settings(folder)  # a mistyped folder must not start a new run
    if overrides:
        return None
    flags = {"resume": True, "overwrite": settings["overwrite"]}
    return saved_settings(folder) | flags, saved_overrides(folder)


@contextmanager
def claimed(
    folder: Path, settings: Settings, overrides: list[str], hydra: str | None
) -> Iterator[None]:
    """Hold the folder for one run. A failure leaves its message there for `emgdl compare`."""
    is_replacement = folder != home_of(folder)
    with _locked(home_of(folder)):
        _make_room(folder, settings)
        if not (folder / CONFIG).is_file():
            storage.write(folder / OVERRIDES, OmegaConf.to_yaml(overrides))
            if hydra:
                storage.write(folder / HYDRA, hydra)
            storage.write_json(folder / RUN_FORMAT_FILE, {"format_version": RUN_FORMAT})
            flags = dict.fromkeys(_NOT_OF_THE_RUN, False)
            storage.write(folder / CONFIG, OmegaConf.to_yaml(settings | flags))
        try:
            yield
        except BaseException as error:
            if is_replacement and not any((folder / PROGRESS).glob("fold*")):
                shutil.rmtree(folder, ignore_errors=True)
            elif isinstance(error, Exception):
                with suppress(EmgdlError):
                    storage.write(folder / ERROR, f"{error}\n")
            raise
        shutil.rmtree(folder / PROGRESS, ignore_errors=True)
        if is_replacement:
            _replace_with(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise FolderError(f"Another run is using {folder}. Choose another hydra.run.dir.") from None
    try:
        yield
    finally:
        lock.release()


def _replace_with(finished: Path) -> None:
    """Move a finished replacement up. After a kill, calling it again completes the move."""
    home = home_of(finished)
    if not (finished / _MOVING).exists():
        _remove(_files_in(home), home)
        (finished / _MOVING).touch()
    files = [path for path in finished.rglob("*") if path.is_file() and path.name != _MOVING]
    for file in sorted(files, key=lambda file: file == finished / METRICS):
        target = home / file.relative_to(finished)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)
    shutil.rmtree(finished)


def finished_metrics(folder: Path, settings: Settings) -> Metrics | None:
    """The results of a run that is to be resumed but has nothing left to do."""
    if not (settings["resume"] and (folder / METRICS).is_file()):
        return None
    _check_same_settings(folder, settings)
    return saved_metrics(folder)


def _files_in(folder: Path) -> list[Path]:
    """A run's own files, starting with the one that marks it as finished."""
    places = ("", "fold[0-9]*/")
    files = [file for name in _FILES for place in places for file in folder.glob(place + name)]
    marks = [mark for mark in folder.glob(f"*/{EVENTS_MARK}") if mark.parent.name != REPLACEMENT]
    files += [file for mark in marks for name in _TENSORBOARD for file in mark.parent.glob(name)]
    return files + marks


def _refuse_other_files(folder: Path) -> None:
    """A user's own files may have the names of a run's."""
    files = _files_in(folder)
    is_run = any(
        file.suffix == ".ckpt" or file in (folder / CONFIG, folder / METRICS) for file in files
    )
    if files and not is_run:
        names = listing((file.relative_to(folder) for file in files), 3)
        raise FolderError(
            f"{folder} holds no run, but {names}, which a run would replace. "
            "Choose another hydra.run.dir."
        )


def _holds_run(folder: Path) -> bool:
    """One that was refused before it trained does not count."""
    names = {file.relative_to(folder).as_posix() for file in _files_in(folder)}
    return bool(names) and names - {ERROR, INPUTS, PIPELINE_STATE, PRETRAINED} != {CONFIG}


def _make_room(folder: Path, settings: Settings) -> None:
    if settings["resume"] and (folder / CONFIG).is_file():
        _check_same_settings(folder, settings)
        files = [folder / ERROR, *folder.rglob(".*.partial")]
        if stale := list(folder.glob(HPC_CHECKPOINTS)):  # any fold may have started from one
            files += [*stale, *folder.glob(f"{PROGRESS}/*")]
        _remove(files, folder)
    elif folder != home_of(folder):
        shutil.rmtree(folder, ignore_errors=True)
    elif _holds_run(folder):
        state = "a finished" if (folder / METRICS).exists() else "an unfinished"
        raise FolderError(
            f"{folder} already holds {state} run. Choose another hydra.run.dir, "
            "or add overwrite=true to replace it, or resume=true to go on with it."
        )
    else:
        _remove(_files_in(folder), folder)


def _remove(files: list[Path], folder: Path) -> None:
    """Also the folders below `folder` that this empties."""
    for file in files:
        file.unlink(missing_ok=True)
    for parent in sorted({parent for file in files for parent in file.parents}, reverse=True):
        if folder in parent.parents:
            with suppress(OSError):
                parent.rmdir()


def _check_same_settings(folder: Path, settings: Settings) -> None:
    differing = changed_keys(saved_settings(folder), settings)
    if changed := [key for key in differing if key not in _NOT_OF_THE_RUN]:
        raise FolderError(
            f"The run in {folder} had other settings for {listing(changed)}. "
            f"To go on with it as it was, give only {command(f'resume={folder}')}."
        )
