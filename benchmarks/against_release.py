"""Training and predicting, against an earlier commit: python -m benchmarks.against_release"""

import json
import os
import subprocess
import sys
import tarfile
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import typer

import emgdl
from benchmarks.common import ROOT, TRIAL, each, fresh_processes, publish, sized
from emgdl.io.write import write as write_recording
from emgdl.utils.storage import data_folder

RECORDS = sized(30, 1)
MINUTES = sized(60, 1)
FS = 4000
# Each runs in a process of its own, with only what both versions have, and prints one number.
PREDICT = """
import sys, time, emgdl
predictor = emgdl.load()
recordings = [emgdl.read(file) for file in sys.argv[1:]]
predictor.predict(recordings[0])
start = time.perf_counter()
for recording in recordings:
    predictor.predict(recording)
print(1000 * (time.perf_counter() - start) / len(recordings))
"""
COMMAND = """
import os, subprocess, sys, tempfile, time
start = time.perf_counter()
with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "emgdl", *{arguments}, *sys.argv[1:]]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
print({figure})
"""
FIRST_RUN = COMMAND.format(
    arguments=["train", "model=cnn_lstm", "denoise=gcd"], figure="sum(os.times()[2:4])"
)
PATIENT = COMMAND.format(arguments=["predict", "--patient"], figure="time.perf_counter() - start")
MEMORY = """
import resource, sys, emgdl
assert emgdl.load().predict(sys.argv[1]).label
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
"""


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def measured(code: str, tree: Path, threads: int, *files: Path) -> float:
    with TemporaryDirectory() as cache:
        own = {"PYTHONPATH": str(tree), "EMGDL_CACHE": cache, "OMP_NUM_THREADS": str(threads)}
        command = [sys.executable, "-c", code, *(str(file.resolve()) for file in files)]
        own["EMGDL_DATA"] = str(data_folder("emglab", None).resolve().parent)
        output = subprocess.check_output(command, cwd=tree, env=os.environ | own)
    return float(json.loads(output))


def row(
    job: str, trees: list[Path], code: str, *files: Path, threads: int = 1, turns: int = 1
) -> list[str]:
    """The versions take turns, and each gets its best figure."""
    figures = [
        [measured(code, tree, threads, *files) for tree in dict.fromkeys(trees)]
        for _ in each(range(turns))
    ]
    best = np.min(figures, axis=0)
    return [job, f"{best[0]:.3g}", f"{best[-1]:.3g}", f"{best[-1] / best[0]:.2f}"]


def write_long(minutes: int, file: Path) -> None:
    minute = emgdl.simulate("healthy", fs=FS, duration_s=sized(60, 3)).signal
    # Exact repeats would be declined as a periodic wave.
    shifts = np.random.default_rng(0).integers(len(minute), size=minutes)
    write_recording(emgdl.Recording(np.concatenate([np.roll(minute, k) for k in shifts]), FS), file)


def memory_row(trees: list[Path], minutes: int, folder: Path) -> list[str]:
    file = folder / f"long{minutes}.hea"
    with fresh_processes() as pool:  # a child inherits this process's peak, so that must stay low
        pool.submit(write_long, minutes, file).result()
    job = f"peak memory of `predict` for {minutes} simulated minutes at 4 kHz, GB"
    return row(job, trees, MEMORY, file)


def main(commit: str = "afcc65f") -> None:
    """The manual gives today's figures alone, so this table is only printed."""
    records = sorted(data_folder("emglab", None).rglob("*.hea"))
    sites = [file for file in records if "C01BB" in file.name][:12]
    with TemporaryDirectory() as scratch:
        # A clone may lack the history, so a trial compares the code with itself.
        trees = [ROOT if TRIAL else checked_out(commit, Path(scratch, "release")), ROOT]
        chosen = records[:: len(records) // RECORDS][:RECORDS]
        jobs = [
            partial(
                row,
                "`predict --patient` on two cores, s",
                trees,
                PATIENT,
                *sites,
                threads=2,
                turns=2,
            ),
            partial(row, "`predict` of an emglab record, ms", trees, PREDICT, *chosen, turns=2),
            partial(row, "the first run on one thread, CPU s", trees, FIRST_RUN),
            partial(memory_row, trees, MINUTES, Path(scratch)),
        ]
        rows = [job() for job in each(jobs)]
    publish("", "release", ["job", f"commit {commit}", "now", "ratio"], rows, write=False)


if __name__ == "__main__":
    typer.run(main)
