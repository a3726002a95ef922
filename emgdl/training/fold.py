"""Fitting and testing one fold."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.utilities import move_data_to_device
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from torch.nn import functional as F

from emgdl.data.datamodule import EmgDataModule
from emgdl.evaluation.calibration import temperature
from emgdl.evaluation.metrics import confusion, rates
from emgdl.models.base import Classifier
from emgdl.training.callbacks import AtomicIO, Collect, Epochs, Outputs, Progress
from emgdl.training.folder import PROGRESS
from emgdl.training.job import Job


def run_fold(job: Job, fold: int) -> tuple[dict[str, Any], bool]:
    """The fold's weights and predictions, and whether this is the process that writes files."""
    start = time.perf_counter()
    stage = _Stage(job, fold, refit=False)
    first = stage.fit()
    val = first.best["val"]
    if val and job.refit:
        stage = _Stage(job, fold, refit=True, epochs=first.best["epoch"])
        stage.fit()
    model = stage.model
    if val:
        windows = job.corpus.windows.iloc[val["row"].numpy()]
        model.temperature.fill_(temperature(windows, val["logits"].double().numpy()))
    fitted = time.perf_counter()
    test = stage.test()
    importance = model.importance()
    result = {
        "weights": move_data_to_device(dict(model.state_dict()), "cpu"),
        "history": first.history,
        "best_epoch": first.best["epoch"],
        "importance": None if importance is None else importance.cpu(),
        "seconds": {"fit": fitted - start, "test": time.perf_counter() - fitted},
    }
    for part, outputs in {"val": val, "test": test}.items():
        if outputs:
            probabilities = (outputs["logits"] / model.temperature.cpu()).softmax(dim=-1)
            result[part] = {"row": outputs["row"], "probabilities": probabilities}
    return result, stage.trainer.is_global_zero


class _Stage:
    """One `Trainer.fit`: on the training part, or again with the validation part added."""

    def __init__(self, job: Job, fold: int, *, refit: bool, epochs: int | None = None) -> None:
        self.job, self.model = job, job.model(fold)
        self.data: EmgDataModule = job.data(fold, self.model, train_on_val=refit)
        self.collect = Collect()
        self.epochs = Epochs(
            self.collect, partial(_score, job), job.stopping, job.fold_seed(fold), last=epochs
        )
        name = f"fold{fold}-{'refit' if refit else 'fit'}"
        self.last = job.folder / PROGRESS / f"{name}.ckpt"
        saver = ModelCheckpoint(
            self.last.parent, name, enable_version_counter=False, save_on_train_epoch_end=True
        )
        title = f"{'Refitting' if refit else 'Training'} fold {fold + 1}/{job.corpus.split.folds}"
        logger = TensorBoardLogger(job.fold_folder(fold), "", "", default_hp_metric=False)
        self.trainer: Trainer = job.trainer(
            logger=not refit and logger,
            callbacks=[self.collect, self.epochs, Progress(title), saver],
            plugins=[AtomicIO()],
        )

    def fit(self) -> Epochs:
        resume = self.last if self.last.exists() else None
        if not resume:
            _prepare(self.model, self.data)
        with self._stoppable():
            self.trainer.fit(self.model, datamodule=self.data, ckpt_path=resume, weights_only=True)
        self.model.load_state_dict(self.epochs.best["weights"])
        return self.epochs

    def test(self) -> Outputs:
        with self._stoppable():
            self.trainer.test(self.model, datamodule=self.data, verbose=False)
        return self.collect.take(self.trainer)

    @contextmanager
    def _stoppable(self) -> Iterator[None]:
        try:
            yield
        except SystemExit as error:  # how Lightning reports Ctrl-C, and SIGTERM with status 0
            raise KeyboardInterrupt from error


def _prepare(model: Classifier, data: EmgDataModule) -> None:
    training = data.training_set()
    model.scaler.fit_and_scale_(training.features, training.label)
    model.prepare(training)


def _score(job: Job, val: Outputs) -> dict[str, float]:
    levels = job.calls(val["row"], val["logits"].softmax(dim=-1))
    label = torch.tensor(levels["window"].label)
    weight = 1 / label.bincount(minlength=val["logits"].shape[1]).clamp(min=1)
    scores = {"val/loss": float(F.cross_entropy(val["logits"], label, weight))}
    for level, calls in levels.items():
        overall, _ = rates(confusion(calls))
        for name in ("accuracy", "balanced_accuracy"):
            scores[f"val/{level}/{name}"] = float(overall[name])
    return scores
