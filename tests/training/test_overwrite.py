"""`overwrite=true` leaves the old run whole until the new one has finished."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import emgdl
from emgdl import EmgdlError
from emgdl.training import callbacks

MLP = ["model=mlp", "features=amplitude"]


def files_in(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def seed_of(folder):
    return json.loads((folder / "metrics.json").read_text())["seed"]


@pytest.fixture(scope="module")
def finished(train):
    return train(*MLP, "split.folds=2")[0]


@pytest.fixture
def old(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "old")


def test_a_refusal_changes_nothing(train, old):
    before = files_in(old)
    with pytest.raises(EmgdlError, match="already holds a finished run"):
        train(*MLP, "seed=1", folder=old)
    assert files_in(old) == before
    for mistake in (
        ["split.folds=99"],
        ["init=missing"],
        ["data@test_data=folder", "test_data.root=typo"],
    ):
        with pytest.raises(EmgdlError):
            train(*MLP, *mistake, "overwrite=true", folder=old)
        assert files_in(old) == before


def test_a_crash_keeps_the_old_run_and_the_new_one_resumes(train, old, monkeypatch, no_rendering):
    (old / "notes.txt").write_text("mine")
    before = files_in(old)
    save = callbacks.AtomicIO.save_checkpoint

    def save_and_crash(*arguments, **options):
        save(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(callbacks.AtomicIO, "save_checkpoint", save_and_crash)
        with pytest.raises(KeyboardInterrupt):
            train(*MLP, "seed=1", "overwrite=true", folder=old)
    assert files_in(old).items() >= before.items()
    assert len(emgdl.compare(old)) == 1
    assert emgdl.train(f"resume={old}").folder == old
    assert seed_of(old) == 1
    assert (old / "notes.txt").read_text() == "mine"
    assert not {"fold0", ".replacement"} & {path.name for path in old.iterdir()}


def test_a_kill_while_the_files_move_is_completed_later(train, old, monkeypatch):
    replace = Path.replace

    def stop_at_the_predictions(source, target):
        if target == old / "predictions.csv":
            raise SystemExit
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stop_at_the_predictions)
        with pytest.raises(SystemExit):
            train(*MLP, "seed=1", "overwrite=true", folder=old)
    assert emgdl.train(f"resume={old}").metrics["seed"] == 1
    assert emgdl.compare(old, metric="auroc")["score"][0] > 0


@pytest.mark.release
def test_a_run_can_replace_its_own_start(train, old):
    with pytest.warns(UserWarning, match="leaks"):
        train(f"init={old}", "seed=2", "allow_overlap=true", "overwrite=true", folder=old)
    assert seed_of(old) == 2


@pytest.mark.release
def test_a_closed_pipe_is_no_fault_of_the_disk(train_py, old):
    process = train_py(f"resume={old}", stderr=subprocess.PIPE)
    process.stdout.close()
    assert process.stderr.read() == ""
    process.stdout = None


def test_an_evaluation_never_replaces_a_model(old):
    before = files_in(old)
    with pytest.raises(EmgdlError, match="holds a trained model"):
        emgdl.evaluate(old, "data=simulated", "allow_overlap=true", "overwrite=true", folder=old)
    assert files_in(old) == before


def test_a_users_files_with_a_runs_names_stay(train, tmp_path):
    (tmp_path / "split.csv").write_text("mine")
    with pytest.raises(EmgdlError, match=r"holds no run, but split\.csv"):
        train(*MLP, "overwrite=true", folder=tmp_path)
    assert (tmp_path / "split.csv").read_text() == "mine"
