import os
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from matplotlib.figure import Figure

import emgdl
from emgdl.training.overrides import compose
from emgdl.training.run import data_module

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]
QUICK = ["trainer=cpu", "trainer.max_epochs=2", "loader.min_batches=3", "refit=false"]
TINY = ["data.subjects_per_class=4", "data.sites=2", "data.duration_s=3", *QUICK]


@contextmanager
def _without_rendering():
    """A run gets no figures and no graph, which take half of a tiny run's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        patch.setattr("emgdl.training.results.run_figures", lambda *_: {})
        patch.setattr("emgdl.training.pictures.of_windows", lambda *_, **__: Figure())
        patch.setattr("emgdl.training.model_views._write_graph", lambda *_: None)
        yield


@pytest.fixture
def no_rendering():
    """For a test that trains by another way than `train`, and looks at no figure."""
    with _without_rendering():
        yield


@pytest.fixture(scope="session")
def real():
    """The folder of real recordings."""
    folder = Path(os.environ.get("EMGDL_DATA", "missing"))
    if not all((folder / name).is_dir() for name in ("emgdb", "emglab", "mendeley", "forms")):
        assert not os.environ.get("EMGDL_REQUIRE_DATA"), f"{folder} lacks the real recordings"
        pytest.skip("EMGDL_DATA does not name the real recordings")
    return folder


@pytest.fixture(scope="session")
def tiny():
    """Overrides for a run of a second or two on a small simulated cohort."""
    return TINY


@pytest.fixture(scope="session")
def quick():
    return QUICK


@pytest.fixture(scope="session")
def train(tmp_path_factory):
    """Train a tiny run; returns its folder and metrics. Its figures are empty without `render`."""

    def train(*overrides, base=TINY, folder=None, render=False):
        folder = folder or tmp_path_factory.mktemp("run")
        with nullcontext() if render else _without_rendering():
            return folder, emgdl.train(*base, *overrides, folder=folder).metrics

    return train


@pytest.fixture(scope="session")
def tiny_data():
    """The DataModule of a tiny run."""
    return lambda *overrides: data_module(compose([*TINY, *overrides]))


@pytest.fixture(scope="session")
def trained(train):
    return train("model=cnn_lstm", "denoise=gcd", render=True)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run `emgdl` in this process; returns the exit status, standard output and standard error."""
    from emgdl.cli import main

    def cli(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["emgdl", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code or 0, *capsys.readouterr()

    return cli


@pytest.fixture
def train_py(tmp_path):
    """Start `python train.py` as a process of its own."""
    started = []

    def train_py(*arguments, **options):
        command = [sys.executable, ROOT / "train.py", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        started.append(subprocess.Popen(command, cwd=tmp_path, **pipes))
        return started[-1]

    yield train_py
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def write_wfdb():
    """Write a one-channel record by hand, at 10,000 counts per mV."""

    def write_wfdb(header, mv, fs=8000, gain="10000/mV", comments="", suffix=".dat"):
        header.parent.mkdir(parents=True, exist_ok=True)
        np.round(np.asarray(mv) * 10000).astype("<i2").tofile(header.with_suffix(suffix))
        text = f"{header.stem} 1 {fs} {len(mv)}\n{header.stem}{suffix} 16 {gain}\n{comments}"
        header.write_text(text, encoding="utf-8")
        return header

    return write_wfdb
