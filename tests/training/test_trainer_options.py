"""What a user gives the Trainer reaches it."""

import pandas as pd
import pytest
from lightning.pytorch.callbacks import LearningRateMonitor, Timer
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins import TorchCheckpointIO

import emgdl
from emgdl import EmgdlError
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
