"""Each benchmark runs as a trial, on simulated stand-ins for the public cohorts."""

import re
import shutil
import sys
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from inspect import signature
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import emgdl
from emgdl.io.eaf import AnnotatedUnit, eaf_text

pytestmark = pytest.mark.release
ROOT = Path(__file__).parents[1]
BENCHMARKS = sorted(
    file.stem for file in ROOT.glob("benchmarks/*.py") if "\ndef main(" in file.read_text("utf-8")
)
EMGLAB_GROUPS = {"healthy": "C", "myopathy": "M", "neuropathy": "A"}
READ = cache(emgdl.read)
PEOPLE = 5  # of each class, so that each of five folds tests one


@pytest.fixture(scope="module")
def folder(tmp_path_factory, write_wfdb):
    """The trial's folder, with the stand-ins in data/."""
    folder = tmp_path_factory.mktemp("trial")
    data = folder / "data"
    (data / "mendeley").mkdir(parents=True)
    for label, person in product(EMGLAB_GROUPS, range(PEOPLE)):
        signal = emgdl.simulate(label, subject=person, fs=23437.5, duration_s=3).signal
        header = data / f"emglab/N2001{EMGLAB_GROUPS[label]}{person:02}BB01.hea"
        write_wfdb(header, signal, fs=23437.5, comments="#muscle: biceps brachii\n#level: low\n")
        signal = emgdl.simulate(label, subject=10 + person, fs=32768, duration_s=2).signal
        np.savetxt(data / f"mendeley/EMG_1_{person}_RB_{label}.asc", 1000 * signal, "%.1f")
    for label in EMGLAB_GROUPS:
        signal = emgdl.simulate(label, subject=20, fs=4000, duration_s=6).signal
        write_wfdb(data / f"emgdb/emg_{label}.hea", signal, fs=4000)
    made = emgdl.simulate("neuropathy", subject=21, duration_s=3)
    write_wfdb(data / "forms/R00108.hea", made.signal)
    units = [AnnotatedUnit(k, unit.firings / made.fs) for k, unit in enumerate(made.units, 1)]
    (data / "forms/R00108.eaf").write_text(eaf_text(units), "utf-8")
    return folder


class RandomProjection:
    """Stands in for MiniRocket."""

    def __init__(self, random_state):
        self.rng = np.random.default_rng(random_state)

    def fit(self, x):
        self.matrix = self.rng.normal(size=(x.shape[-1], 8))
        return self

    def transform(self, x):
        return np.abs(x[:, 0] @ self.matrix)


def read_once(*arguments, **options):
    recording = READ(*arguments, **options)
    return replace(recording, signal=recording.signal.copy())


def forget_benchmarks():
    names = [name for name in sys.modules if name.partition(".")[0] == "benchmarks"]
    return {name: sys.modules.pop(name) for name in names}


@pytest.fixture
def trial(folder, monkeypatch, no_rendering):
    """Imports a benchmark anew, since its sizes are set on import. Missing peers get stand-ins."""
    shutil.copytree(ROOT / "docs", folder / "docs", dirs_exist_ok=True)
    shutil.copy(ROOT / "README.md", folder)
    monkeypatch.setenv("EMGDL_BENCHMARK_TRIAL", str(folder))
    monkeypatch.setenv("EMGDL_DATA", str(folder / "data"))
    monkeypatch.setattr(emgdl.data.Emgdb, "SHA256", {})
    monkeypatch.setattr("emgdl.cohorts.published.read", read_once)
    if not find_spec("aeon"):
        peer = SimpleNamespace(convolution_based=SimpleNamespace(MiniRocket=RandomProjection))
        monkeypatch.setitem(sys.modules, "aeon.transformations.collection", peer)

    def trial(name):
        module = import_module(f"benchmarks.{name}")
        if hasattr(module, "mountainsort") and not find_spec("mountainsort5"):
            module.mountainsort = module.ours
        return module

    full_sized = forget_benchmarks()
    yield trial
    forget_benchmarks()
    sys.modules.update(full_sized)


def pages(root):
    return {file.name: file.read_bytes() for file in [root / "README.md", *root.glob("docs/*.*")]}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_main_runs_and_writes_its_tables(name, trial, folder, capsys):
    before, main = pages(ROOT), trial(name).main
    main(**{"write": True} if "write" in signature(main).parameters else {})
    tables = re.findall(r"^(.*)\n((?:\|.*\n)+)", capsys.readouterr().out, re.M)
    written = "".join(file.read_text("utf-8") for file in folder.rglob("*.md"))
    assert tables
    for title, table in tables:
        assert len(table.splitlines()) > 2, "the table has no rows"
        assert table in written or f"<!-- {title} -->" not in written
    assert pages(ROOT) == before
