"""Renew the digests of tables whose results a change has left alone: python -m benchmarks.renew

It runs benchmarks/probes.py on the working tree and on the commit whose digests the tables have.
"""

import json
import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import typer

from benchmarks.digest import END_MARK, ROOT, own_digest, pages, stale, table_digest

SHIPPED = ("networks", "calls", "intervals")
# The probes that each benchmark's results depend on. No probe can vouch for a time.
PROBES = {
    "alterations": SHIPPED,
    "audits": ("classical", "papers"),
    "coverage": ("intervals",),
    "decomposition": ("units",),
    "denoise_quality": ("denoisers", "gcd_net", "simulator"),
    "does_denoising_help": ("denoisers", "classical"),
    "examinations": ("calls",),
    "leaderboard": (*SHIPPED, "classical"),
    "learning_curve": SHIPPED,
    "learnt_denoiser": ("denoisers", "gcd_net", "units", "classical"),
    "model_card": (*SHIPPED, "simulator"),
    "other_laboratory": SHIPPED,
    "papers": ("papers", "denoisers"),
    "second_opinion": ("units", "findings", *SHIPPED),
    "unit_confidence": ("units", "simulator"),
    "unit_measures": ("units", "simulator"),
}


def checked_out(commit: str, folder: Path) -> Path:
    """A folder is taken as a checkout already."""
    if Path(commit).is_dir():
        return Path(commit).resolve()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def probed(tree: Path, names: set[str]) -> dict[str, list[float]]:
    with TemporaryDirectory() as scratch:
        output = Path(scratch, "probes.json")
        command = [sys.executable, "-P", f"{ROOT}/benchmarks/probes.py", str(output), *names]
        own = {"PYTHONPATH": str(tree), "EMGDL_CACHE": scratch}
        subprocess.run(command, env=os.environ | own, check=True, stdout=subprocess.DEVNULL)
        return json.loads(output.read_text())


def changed(before: dict[str, list[float]], now: dict[str, list[float]]) -> set[str]:
    return {
        name
        for name, values in now.items()
        if len(values) != len(before[name])
        or not np.allclose(values, before[name], rtol=1e-3, atol=1e-4, equal_nan=True)
    }


def unchanged(tree: Path) -> set[str]:
    """The stale benchmarks that were measured on that tree, and would give the same now."""
    candidates = {
        name
        for name, digests in stale().items()
        if name in PROBES
        and digests == {table_digest(name, tree)}
        and own_digest(name, tree) == own_digest(name, ROOT)
    }
    needed = {probe for name in candidates for probe in PROBES[name]}
    differing = changed(probed(tree, needed), probed(ROOT, needed)) if needed else set()
    return {name for name in candidates if differing.isdisjoint(PROBES[name])}


def stamp(names: set[str]) -> None:
    digests = {name: table_digest(name) for name in names}
    for page in pages():
        text = page.read_text("utf-8")
        renewed = END_MARK.sub(lambda m: f"<!-- end {m[1]} {digests.get(m[1], m[2])} -->", text)
        if renewed != text:
            page.write_text(renewed, "utf-8")


def renew(since: str = "HEAD", accept: list[str] | None = None) -> None:
    """--accept NAME renews without a check, for a change that you know to leave it alone."""
    stamp(set(accept or []))
    with TemporaryDirectory() as scratch:
        stamp(unchanged(checked_out(since, Path(scratch))))
    for name in sorted(stale()):
        print(f"Measure again: python -m benchmarks.{name} --write")


if __name__ == "__main__":
    typer.run(renew)
