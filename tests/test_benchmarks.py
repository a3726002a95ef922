"""Each benchmark runs as a trial, on simulated stand-ins for the public cohorts."""

import re
import shutil
import sys
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import grimp
import numpy as np
import pytest

import emgdl
from benchmarks.digest import END_MARK, decides_results, digest, stale, table_digest
from benchmarks.digest import pages as pages_of
from emgdl.io.eaf import AnnotatedUnit, eaf_text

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
    # The digest has no sizes, and keeps the sources that it has parsed.
    return {name: sys.modules.pop(name) for name in names if name != "benchmarks.digest"}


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


def test_no_published_table_is_stale():
    assert not stale(), "Run python -m benchmarks.renew, which names what to measure again."


def test_every_published_table_has_a_digest():
    for page in pages_of():
        text = page.read_text("utf-8")
        assert text.count("<!-- end") == len(END_MARK.findall(text)), page


def test_a_change_makes_a_table_stale(tmp_path):
    for number, code in enumerate(["x = 1", "x = 1  # why", "x = 2"]):
        files = {"emgdl/a.py": code, "benchmarks/b.py": "", "docs/c.md": ""}
        for name, text in files.items():
            (tmp_path / str(number) / name).parent.mkdir(parents=True)
            (tmp_path / str(number) / name).write_text(text)
        mark = f"<!-- end b {table_digest('b', tmp_path / '0')} -->"
        (tmp_path / str(number) / "README.md").write_text(mark)
    assert [list(stale(tmp_path / number)) for number in "012"] == [[], [], ["b"]]


def test_the_probes_notice_another_result(trial):
    renew = trial("renew")
    results = renew.probed(ROOT, {"simulator"})
    assert not renew.changed(results, results)
    other = {"simulator": [1.01 * x for x in results["simulator"]]}
    assert renew.changed(results, other) == {"simulator"}


def test_the_comparison_with_a_release_runs(trial, capsys):
    trial("against_release").main()
    assert "| `predict --patient`" in capsys.readouterr().out


@pytest.mark.parametrize("name", [name for name in BENCHMARKS if name != "against_release"])
def test_main_runs_and_writes_its_tables(name, trial, folder, capsys):
    before = pages(ROOT)
    trial(name).main(write=True)
    tables = re.findall(r"(?:^\|.*\n)+", capsys.readouterr().out, re.M)
    written = "".join(file.read_text("utf-8") for file in folder.rglob("*.md"))
    assert tables
    for table in tables:
        assert len(table.splitlines()) > 2, "the table has no rows"
        assert table in written
    assert pages(ROOT) == before


FILES = {
    "emgdl/a.py": '"""About."""\nclass A:\n  def f():\n    """Text."""\n    return "x"\n',
    "emgdl/cli/b.py": "b = 1\n",
    "emgdl/examination/c.py": "c = 1\n",
    "emgdl/reports/page.py": "page = 1\n",
    "emgdl/reports/tables.py": "table = 1\n",
    "conf/d.yaml": "# @package _global_\nfirst: 1  # note\nsecond: [2]\n",
}


@pytest.mark.parametrize(
    ("old", "new", "trains_again"),
    [
        ("About.", "Other words.", False),
        ('    """Text."""\n', "", False),
        ("class A:", '# Why.\n\nclass A:\n  """New."""', False),
        ('"x"', "('x')  # why", False),
        ("# note", "# another note", False),
        (" [2]", "\n  - 2", False),
        ("b = 1", "b = 2", False),
        ("c = 1", "c = 2", False),
        ("page = 1", "page = 2", False),
        ("table = 1", "table = 2", True),
        ('"x"', '"y"', True),
        ("first: 1", "first: 3", True),
        ("# @package _global_\n", "", True),
        ("first: 1  # note\nsecond: [2]", "second: [2]\nfirst: 1", True),
    ],
)
def test_only_an_edit_that_can_change_a_result_changes_the_digest(tmp_path, old, new, trains_again):
    def digest_of(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return digest(tmp_path / "emgdl", tmp_path / "conf")

    edited = {name: text.replace(old, new) for name, text in FILES.items()}
    assert edited != FILES
    assert (digest_of(edited) != digest_of(FILES)) == trains_again


def file_of(module):
    path = Path(*module.split(".")[1:])
    is_package = (ROOT / "emgdl" / path).is_dir()
    return (path / "__init__.py" if is_package else path.with_suffix(".py")).as_posix()


def test_no_result_rests_on_code_outside_the_digest():
    """Whoever adds a file here must check that it uses the import only to present results."""
    presenting = {
        "__init__.py",
        "api.py",
        "training/denoising.py",
        "training/evaluate.py",
        "training/pictures.py",
        "training/results.py",
        "training/run_folder.py",
    }
    graph = grimp.build_graph("emgdl", cache_dir=None)
    outside = {module for module in graph.modules if not decides_results(file_of(module))}
    importers = set().union(*map(graph.find_modules_that_directly_import, outside))
    assert {file_of(module) for module in importers - outside} <= presenting
