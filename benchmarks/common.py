"""What the benchmarks share.

EMGDL_BENCHMARK_TRIAL=NEW_FOLDER makes a benchmark a trial, which only shows that its code runs. It
takes the second value of each `sized`, trains for a few batches, and writes only into that folder.
"""

import hashlib
import json
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import emgdl
from emgdl.settings import Settings
from emgdl.utils.storage import data_folder

T = TypeVar("T")
ROOT = Path(__file__).parents[1]
TRIAL = os.environ.get("EMGDL_BENCHMARK_TRIAL")


def sized(full: T, trial: T) -> T:
    return trial if TRIAL else full


def _measured_code() -> str:
    """The last commit that changed the product, with a digest of any changes since."""
    product = ["--", "emgdl", "conf", "checkpoints"]
    git = partial(subprocess.run, cwd=ROOT, capture_output=True, text=True)
    commit = git(["git", "log", "-1", "--format=%h", *product]).stdout.strip() or "no commit"
    changes = git(["git", "diff", "HEAD", *product]).stdout
    return f"{commit}+{hashlib.sha256(changes.encode()).hexdigest()[:6]}" if changes else commit


def each(cases: Iterable[T]) -> list[T]:
    """All the cases, or in a trial only the first."""
    return list(cases)[: sized(None, 1)]


TURN_S = sized(0.2, 0.001)  # a quick job repeats for this long, to be timed with warm caches
SEEDS = each((11, 12, 13))  # for reporting; choose settings on others
DOCS = Path(TRIAL or ROOT, "docs")
EMGDB = [data_folder("emgdb", None) / f"emg_{c}.hea" for c in ("healthy", "myopathy", "neuropathy")]
COMMIT = _measured_code()
RUNS = Path(TRIAL, "runs") if TRIAL else Path("runs/benchmarks", COMMIT)
BRIEF_TRAINING = [
    "trainer.max_epochs=1",
    "loader.min_batches=1",
    "refit=false",
    "logger=none",
    "copies.count=0",
]


def seconds(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """The best time of each job. They take turns, so that a busy moment hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in each(range(repeats)):
        for i, job in enumerate(jobs):
            spent = 0.0
            while spent <= TURN_S:
                start = time.perf_counter()
                job()
                elapsed = time.perf_counter() - start
                best[i] = min(best[i], elapsed)
                spent += elapsed
    return best


def fresh_processes() -> Executor:
    """Runs each job in a new process, one at a time."""
    if TRIAL:
        return ThreadPoolExecutor(1)  # a new process would spend seconds on imports
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def publish(
    page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], write: bool
) -> None:
    """Print a table, and with `write` put it between its marks in docs/`page`, with its commit."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"\n{name}\n{table}", flush=True)
    if write:
        marks = re.compile(f"(<!-- {name} -->\n).*?\n(Measured by `[^`]+`).*?<!-- end -->", re.S)
        text, found = marks.subn(
            lambda m: f"{m[1]}{table}\n\n{m[2]} at {COMMIT}.\n<!-- end -->",
            (DOCS / page).read_text("utf-8"),
        )
        if not found:
            raise SystemExit(f"docs/{page} has no place marked <!-- {name} -->")
        (DOCS / page).write_text(text, "utf-8")


def trained(*overrides: str) -> tuple[Path, Settings]:
    """The folder and metrics of a run. Runs are kept, so a benchmark that was stopped goes on."""
    folder = RUNS / re.sub(r"[^\w.=]+", "_", " ".join(overrides))[-220:]
    if not (folder / "metrics.json").exists():
        print("python train.py", *overrides, flush=True)
        has_one_fold = "split.folds=1" in overrides or "experiment=shipped" not in overrides
        brief = BRIEF_TRAINING + ([] if has_one_fold else ["split.folds=2"])
        emgdl.train(*overrides, *sized([], brief), "resume=true", folder=folder)
    return folder, json.loads((folder / "metrics.json").read_text("utf-8"))
