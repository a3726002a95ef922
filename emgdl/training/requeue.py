"""Resuming after SLURM has requeued a job.

Lightning's own way loads one hpc_ckpt file into every later fit, and so into every fold. A run
saves each epoch anyway, so it only asks for the requeue, and resumes as it would after a kill.
"""

import glob
import json
import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from emgdl.evaluation.run_files import REPLACEMENT
from emgdl.training.processes import Processes
from emgdl.utils import storage

JOB = ".hydra/slurm.json"
TIME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d(_\d{6})?")  # in a default folder's name


def earlier_attempt(folder: Path, overrides: list[str], processes: Processes) -> Path | None:
    """The folder of this run before its job was requeued, if it was."""
    if not _job_id():
        return None
    restarted = int(os.environ.get("SLURM_RESTART_COUNT", 0)) > 0
    patterns = [TIME.sub("*", glob.escape(str(folder / own / JOB))) for own in (REPLACEMENT, "")]
    files = [file for own in patterns for file in sorted(glob.glob(own), reverse=True)]  # noqa: PTH207
    for file in map(Path, files):
        job = json.loads(file.read_text("utf-8"))
        requeued = job.pop("requeued") or restarted
        if requeued and job == _identity(overrides, processes):
            if file != folder / JOB:
                with suppress(OSError):
                    folder.rmdir()  # Hydra made it, and it stays empty
            return file.parents[1]
    return None


@contextmanager
def requeued_on_signal(folder: Path, overrides: list[str], processes: Processes) -> Iterator[None]:
    """Have SLURM requeue the job on SIGUSR1. The run goes on until SLURM ends it."""
    job = _job_id()
    if not job or threading.current_thread() is not threading.main_thread():
        yield
        return
    identity = _identity(overrides, processes)

    def requeue(*_: Any) -> None:
        if not processes.is_first:
            return
        storage.write_json(folder / JOB, identity | {"requeued": True})
        try:
            subprocess.run(["scontrol", "requeue", job], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"emgdl: Job {job} could not be requeued: {error}", file=sys.stderr)

    if processes.is_first:
        storage.write_json(folder / JOB, identity | {"requeued": False})
    before = signal.signal(signal.SIGUSR1, requeue)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, before or signal.SIG_DFL)


def _job_id() -> str | None:
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
        return f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID")


def _identity(overrides: list[str], processes: Processes) -> dict[str, Any]:
    task = os.environ.get("SLURM_PROCID", "0") if processes.count == 1 else None
    return {"job": _job_id(), "task": task, "overrides": overrides}
