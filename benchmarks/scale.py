"""Training on a cohort, and on one of ten times its size, on Linux: python -m benchmarks.scale"""

import os
import re
import threading
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import typer

import emgdl
from benchmarks.common import each, fresh_processes, publish, sized


def own_memory_gib() -> float:
    """Resident memory, less the mapped files, which the system takes back when it needs to."""
    return int(re.findall(r"RssAnon:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20


def measure(recipe: str, times: int) -> list[str]:
    samples = []
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.05):
            samples.append(own_memory_gib())

    threading.Thread(target=watch, daemon=True).start()
    overrides = [recipe, f"data.subjects_per_class={sized(6, 3) * times}"]
    overrides += sized(["data.sites=8", "data.duration_s=10"], ["data.sites=1", "logger=none"])
    overrides += ["trainer.max_epochs=1", "refit=false", "loader.min_batches=1"]
    with TemporaryDirectory() as folder, patch.dict(os.environ, EMGDL_CACHE=f"{folder}/cache"):
        start = time.perf_counter()
        metrics = emgdl.train(*overrides, folder=Path(folder, "run")).metrics
        seconds = time.perf_counter() - start
        cached = sum(file.stat().st_size for file in Path(folder, "cache").rglob("*")) / 2**30
    finished.set()
    return [
        f"`{recipe}`",
        metrics["data"]["records"],
        f"{cached:.2f}",
        f"{seconds:.0f}",
        f"{max(samples):.2f}",
    ]


def main(write: bool = False) -> None:
    with fresh_processes() as pool:
        cases = product(("model=cnn_lstm", "task=denoise"), each((1, 10)))
        rows = [pool.submit(measure, *case).result() for case in cases]
    header = ["run", "records", "cache, GiB", "seconds", "the process's own peak memory, GiB"]
    publish("scaling.md", "scale", header, rows, write)


if __name__ == "__main__":
    typer.run(main)
