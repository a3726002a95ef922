"""What a user gives the Trainer reaches it."""

import pandas as pd
import pytest
from lightning.pytorch.callbacks import LearningRateMonitor, Timer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins import TorchCheckpointIO
from omegaconf import OmegaConf

import emgdl
from emgdl import EmgdlError
from emgdl.training.cores import check_sweep_processes
from emgdl.training.objective import for_sweeper
from emgdl.training.overrides import compose
from emgdl.training.processes import Processes
from emgdl.training.trainers import TrainerFactory


def test_callbacks_logger_plugins_and_the_progress_bar(tmp_path):
    settings = compose(
        [
            "callbacks=lr_monitor",
            "+trainer.callbacks=[{_target_:lightning.pytorch.callbacks.Timer}]",
            "+trainer.logger._target_=lightning.pytorch.loggers.CSVLogger",
            "+trainer.plugins=[{_target_:lightning.pytorch.plugins.TorchCheckpointIO}]",
            "+trainer.enable_progress_bar=true",
        ]
    )
    trainer = TrainerFactory(settings, tmp_path, Processes(settings["trainer"])).trainer(
        tmp_path, validates=True
    )
    assert {LearningRateMonitor, Timer} <= set(map(type, trainer.callbacks))
    assert list(map(type, trainer.loggers)) == [CSVLogger]
    assert type(trainer.strategy.checkpoint_io) is TorchCheckpointIO
    assert trainer.progress_bar_callback


def test_the_stock_callbacks_and_the_csv_logger(train):
    folder, metrics = train(
        "model=mlp",
        "features=amplitude",
        "refit=true",
        "trainer.max_epochs=30",
        "callbacks=[early_stopping,checkpoints,lr_monitor]",
        "+callbacks.early_stopping.min_delta=100",
        "logger=csv",
    )
    assert len(metrics["folds"][0]["history"]) == 4  # the first epoch, and the patience
    logged = pd.read_csv(folder / "csv/version_0/metrics.csv")
    assert {"val/loss", "lr-AdamW", "test/record/accuracy"} <= set(logged)
    assert not list(folder.glob("events.*"))
    (best,) = (folder / "checkpoints").iterdir()
    assert emgdl.load(best).classes == metrics["classes"]


def test_train_takes_one_override_a_string():
    with pytest.raises(EmgdlError, match="string of its own"):
        emgdl.train(["model=rf"])


@pytest.mark.parametrize(
    "override",
    [
        "+trainer.limit_test_batches=1",
        "+trainer.limit_test_batches=0",
        "+trainer.fast_dev_run=true",
        "+trainer.overfit_batches=1",
        "+trainer.strategy=ddp_spawn",
        "trainer.precision=64-true",
        "trainer.precision=bf16-true",
        "trainer.precision=16-true",
    ],
)
def test_what_cannot_give_a_true_result_is_refused_before_training(train, monkeypatch, override):
    monkeypatch.delattr("lightning.Trainer.fit")
    with pytest.raises(EmgdlError, match=override.lstrip("+").partition("=")[0]):
        train("model=mlp", "features=amplitude", override)


def test_a_limit_on_validation_brings_a_warning(train):
    with pytest.warns(UserWarning, match="may leave out validation subjects"):
        _, metrics = train("model=mlp", "features=amplitude", "+trainer.limit_val_batches=1")
    assert "limit_val_batches" in " ".join(metrics["warnings"])


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"optim": {"maximize": False}}, "optim.maximize=true"),
        ({"ax_config": {"experiment": {"minimize": True}}}, "minimize=false"),
    ],
)
def test_a_sweeper_that_minimises_is_refused(options, remedy):
    with pytest.raises(EmgdlError, match=remedy):
        for_sweeper(compose([]), OmegaConf.create({"_target_": "plugin.Sweeper", **options}))


def test_a_sweep_under_slurm_needs_a_task_for_each_process(monkeypatch):
    settings = compose(["trainer=ddp"])
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_NTASKS", "2")
    check_sweep_processes(settings)
    monkeypatch.setenv("SLURM_NTASKS", "1")
    with pytest.raises(EmgdlError, match="tasks_per_node=2"):
        check_sweep_processes(settings)
