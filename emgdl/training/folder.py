"""Claiming a run folder, so that nothing in it is overwritten unasked."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from emgdl import storage
from emgdl.errors import EmgdlError, listing, require
from emgdl.settings import Settings, flatten, plain

PROGRESS = ".progress"  # what an unfinished run resumes from
CONFIG, METRICS, ERROR = ".hydra/config.yaml", "metrics.json", "error.txt"
_FILES = [METRICS, "model.ckpt", "predictions.csv", "split.csv", "report.html", ERROR, CONFIG]
_FILES += ["hparams.yaml", "events.out.tfevents.*", f"{PROGRESS}/*"]
_NOT_OF_THE_RUN = ("resume", "overwrite")


def is_first_process() -> bool:
    """Whether this is rank 0, going by what the launchers set before Lightning has started."""
    ranks = (os.environ.get(name) for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"))
    return all(rank in (None, "0") for rank in ranks)


def saved_settings(folder: Path) -> Settings:
    require((folder / CONFIG).is_file(), f"{folder} holds no run to resume. Check the path.")
    return plain(OmegaConf.load(folder / CONFIG))


@contextmanager
def claimed(folder: Path, settings: Settings) -> Iterator[None]:
    """Hold the folder for one run. A failure leaves its message there for `emgdl compare`."""
    if not is_first_process():
        yield
        return
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise EmgdlError(f"Another run is using {folder}. Choose another hydra.run.dir.") from None
    try:
        _make_room(folder, settings)
        storage.write(
            folder / CONFIG, OmegaConf.to_yaml(settings | dict.fromkeys(_NOT_OF_THE_RUN, False))
        )
        try:
            yield
        except Exception as error:
            with suppress(EmgdlError):
                storage.write(folder / ERROR, f"{error}\n")
            raise
        shutil.rmtree(folder / PROGRESS, ignore_errors=True)
    finally:
        lock.release()


def finished_metrics(folder: Path, settings: Settings) -> Settings | None:
    """The results of a run that is to be resumed but has nothing left to do."""
    if not (settings["resume"] and (folder / METRICS).is_file()):
        return None
    _check_same(folder, settings)
    return json.loads((folder / METRICS).read_text(encoding="utf-8"))


def _make_room(folder: Path, settings: Settings) -> None:
    require(
        not (settings["resume"] and settings["overwrite"]), "Give resume or overwrite, not both."
    )
    files = [
        file
        for name in _FILES
        for place in ("", "fold[0-9]*/")
        for file in folder.glob(place + name)
    ]
    if settings["resume"] and (folder / CONFIG).is_file():
        _check_same(folder, settings)
        files = [folder / ERROR, *folder.rglob(".*.partial")]
    elif not settings["overwrite"]:
        state = "a finished" if (folder / METRICS).exists() else "an unfinished"
        require(
            {file.relative_to(folder).as_posix() for file in files}
            in (set(), {CONFIG}, {CONFIG, ERROR}),
            f"{folder} already holds {state} run. Choose another hydra.run.dir, "
            "or add overwrite=true to replace it, or resume=true to go on with it.",
        )
    for file in files:
        file.unlink(missing_ok=True)


def _check_same(folder: Path, settings: Settings) -> None:
    before, now = dict(flatten(saved_settings(folder))), dict(flatten(settings))
    keys = sorted((before.keys() | now.keys()) - set(_NOT_OF_THE_RUN))
    changed = [key for key in keys if before.get(key) != now.get(key)]
    require(
        not changed,
        f"The run in {folder} had other settings for {listing(changed)}. "
        f"To go on with it as it was, give only resume={folder}.",
    )
