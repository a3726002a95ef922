"""What the benchmarks share."""

import hashlib
import json
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import emgdl
from emgdl.settings import Settings
from emgdl.storage import bundled, data_folder

TURN_S = 0.2  # a quick job repeats for this long, so that it is timed with warm caches
SEEDS = (11, 12, 13)  # for reporting; choose settings on others
COHORTS = {
    "emglab": ["data=emglab"],
    "emglab, low": ["data=emglab", "data.level=low"],
    "mendeley": ["data=mendeley"],
}
DOCS = Path(__file__).parents[1] / "docs"
EMGDB = [data_folder("emgdb", None) / f"emg_{c}.hea" for c in ("healthy", "myopathy", "neuropathy")]


def _digest_of_code() -> str:
    package = Path(emgdl.__file__).parent
    files = sorted([*package.rglob("*.py"), *bundled("conf").rglob("*.yaml")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


RUNS = Path("runs/benchmarks") / _digest_of_code()  # so that no run of other code is reused


def seconds(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """The best time of each job. They take turns, so that a busy moment hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for i, job in enumerate(jobs):
            turn_ends = time.perf_counter() + TURN_S
            while (start := time.perf_counter()) < turn_ends:
                job()
                best[i] = min(best[i], time.perf_counter() - start)
    return best


def fresh_processes() -> ProcessPoolExecutor:
    """Runs each job in a new process, one at a time."""
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def publish(
    page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], write: bool
) -> None:
    """Print a table, and with `write` put it between its marks in docs/`page`."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"\n{name}\n{table}", flush=True)
    if write:
        marks = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
        text, found = marks.subn(
            lambda m: f"{m[1]}{table}\n{m[2]}", (DOCS / page).read_text("utf-8")
        )
        if not found:
            raise SystemExit(f"docs/{page} has no place marked <!-- {name} -->")
        (DOCS / page).write_text(text, "utf-8")


def trained(*overrides: str) -> tuple[Path, Settings]:
    """The folder and metrics of a run. Runs are kept, so a benchmark that was stopped goes on."""
    folder = RUNS / re.sub(r"[^\w.=]+", "_", " ".join(overrides))[-220:]
    if not (folder / "metrics.json").exists():
        print("python train.py", *overrides, flush=True)
        emgdl.train(*overrides, "resume=true", folder=folder)
    return folder, json.loads((folder / "metrics.json").read_text("utf-8"))
