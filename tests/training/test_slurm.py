import os
import shutil
import signal

import pytest
from lightning.fabric.utilities.rank_zero import rank_zero_only

import emgdl
from emgdl import EmgdlError
from emgdl.training.callbacks import AtomicIO

FOLDS = ["model=mlp", "features=amplitude", "split.folds=2", "logger=none"]


class EndedError(Exception):
    pass


@pytest.fixture
def slurm(monkeypatch, tmp_path):
    """Sets a job's variables. Its scontrol notes the arguments in tmp_path/asked."""
    scontrol = tmp_path / "scontrol"
    scontrol.write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/asked\n')
    scontrol.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)

    def slurm(**more):
        job = {"JOB_ID": 77, "JOB_NAME": "emg", "NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
        for name, value in (job | more).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return slurm


@pytest.mark.usefixtures("no_rendering")
@pytest.mark.parametrize(
    "place",
    [[], pytest.param(["hydra.run.dir=runs/out", "overwrite=true"], marks=pytest.mark.release)],
)
def test_a_requeued_job_goes_on_to_the_same_result(
    slurm, train, tiny, tmp_path, monkeypatch, place
):
    expected, _ = train(*FOLDS)
    slurm()
    save = AtomicIO.save_checkpoint

    def save_and_signal(self, checkpoint, path, **_):
        save(self, checkpoint, path)
        if "fold1" in str(path):
            raise EndedError
        if not (tmp_path / "asked").exists():
            signal.raise_signal(signal.SIGUSR1)

    with monkeypatch.context() as patch:
        patch.setattr(AtomicIO, "save_checkpoint", save_and_signal)
        with pytest.raises(EndedError):
            emgdl.train(*tiny, *FOLDS, *place)
    assert (tmp_path / "asked").read_text() == "requeue 77\n"
    (folder,) = (tmp_path / "runs").iterdir()
    first_fold = (folder / "fold0/model.ckpt").stat().st_mtime_ns

    assert emgdl.train(*tiny, *FOLDS, *place).folder.resolve() == folder
    assert (folder / "predictions.csv").read_text() == (expected / "predictions.csv").read_text()
    assert (folder / "fold0/model.ckpt").stat().st_mtime_ns == first_fold


@pytest.mark.release
@pytest.mark.parametrize("how", ["overwrite=true", "resume=true"])
def test_a_left_over_hpc_checkpoint_is_never_loaded(slurm, train, how):
    folder, _ = train(*FOLDS)
    expected = (folder / "predictions.csv").read_text()
    (folder / "metrics.json").unlink()
    (folder / "predictions.csv").unlink()
    shutil.copy(folder / "model.ckpt", folder / "hpc_ckpt_1.ckpt")
    slurm()
    train(*FOLDS, how, folder=folder)
    assert (folder / "predictions.csv").read_text() == expected


def test_an_independent_task_writes_its_run(slurm, train, monkeypatch):
    slurm(NTASKS=2, PROCID=1, LOCALID=1)
    monkeypatch.setattr(rank_zero_only, "rank", 1)
    folder, _ = train("model=nb", "features=amplitude")
    assert (folder / "model.ckpt").exists()
    assert list(folder.glob("events.*"))


def test_other_numbers_of_tasks_are_refused(slurm, cli, tiny):
    slurm(NTASKS=4, NTASKS_PER_NODE=4)
    status, _, err = cli("train", *tiny, "trainer=ddp")
    assert status == 2
    assert "--ntasks-per-node=2" in err


def test_a_foreign_root_with_an_hpc_checkpoint_is_refused(train, tmp_path):
    (tmp_path / "hpc_ckpt_1.ckpt").touch()
    with pytest.raises(EmgdlError, match="every fold"):
        train(f"+trainer.default_root_dir={tmp_path}")
