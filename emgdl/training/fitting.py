"""The loop that fits any model of a run, whether it classifies or denoises."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import torch
from lightning import LightningModule, Trainer

from emgdl.data.datamodule import EmgDataModule
from emgdl.data.denoising import DenoisingDataModule
from emgdl.errors import require
from emgdl.models.data_checks import check_trainer
from emgdl.settings import Settings, configure
from emgdl.training.callbacks import BestEpoch, LateEarlyStopping, SeedEachEpoch, Stopping
from emgdl.training.events import Curves, peak_learning_rate
from emgdl.training.run_folder import PROGRESS, fold_folder
from emgdl.training.trainers import TrainerFactory, watches_validation

Model = TypeVar("Model", bound=LightningModule)
Data = TypeVar("Data", EmgDataModule, DenoisingDataModule)
ScoredPart = Literal["val", "test"]
_SHORTEN = "For a short trial, set trainer.max_epochs=1 and +trainer.limit_train_batches=2."


@dataclass(frozen=True)
class Fit(Generic[Model, Data]):
    model: Model
    data: Data
    trainer: Trainer
    best: BestEpoch
    peak_lr: float | None

    def evaluate(self, part: ScoredPart) -> None:
        """Run the model over a part. The model keeps the outputs."""
        self.trainer.loggers = []  # the run logs its results itself, with the hyperparameters
        evaluate = self.trainer.validate if part == "val" else self.trainer.test
        with _interruptible():
            evaluate(self.model, datamodule=self.data, verbose=False)


class Fitter:
    """Its constructor refuses the Trainer's settings under which a run has no true result."""

    def __init__(self, settings: Settings, trainers: TrainerFactory, val_fraction: float) -> None:
        self.trainers = trainers
        self.stopping = configure("stopping", Stopping, settings["stopping"])
        trainer = trainers.trainer(trainers.folder, validates=True)
        _check_run_trainer(trainer, val_fraction)
        self.warnings = _limit_warnings(trainer)
        self.validates = bool(val_fraction and trainer.limit_val_batches)
        self.strategy = trainer.strategy
        self.world_size = trainer.world_size
        self.device_name = _device_name(trainer)
        # The loss on a few subjects is noisy, and early on it favours an untrained model.
        self.warm_up_epochs = int(self.stopping.after * (trainer.max_epochs or 0))

    def fit(
        self,
        model: Model,
        data: Data,
        seed: int,
        fold: int = 0,
        refit_epochs: int | None = None,
        stage: str = "fit",
    ) -> Fit[Model, Data]:
        """Train, or resume from the last saved epoch. The model ends with its best weights.

        `stage` names this fit among those of its fold, in the logs and the progress.
        """
        folder, folds = self.trainers.folder, data.split.folds
        best = BestEpoch(self.warm_up_epochs, last_epoch=refit_epochs)
        curves = Curves(self.trainers.events, fold if folds > 1 else None, stage)
        callbacks = [SeedEachEpoch(seed), best, curves]
        if self.stopping.patience:
            callbacks.append(LateEarlyStopping(self.stopping.patience, self.warm_up_epochs))
        logs = fold_folder(folder, fold, folds)
        resume_file = folder / PROGRESS / f"fold{fold}-{stage}.ckpt"
        trainer = self.trainers.trainer(
            logs if stage == "fit" else logs / stage,
            validates=len(data.rows("val")) > 0,
            callbacks=callbacks,
            resume_file=resume_file,
        )
        if trainer.progress_bar_callback and trainer.is_global_zero:
            print(f"Fold {fold + 1} of {folds}, {stage}", file=sys.stderr)
        resume = resume_file if resume_file.exists() else None
        try:
            with _interruptible():
                trainer.fit(model, datamodule=data, ckpt_path=resume, weights_only=True)
        finally:  # after an error in validation, Lightning leaves the training workers running
            trainer.fit_loop.teardown()
        model.load_state_dict(best.weights)
        return Fit(model, data, trainer, best, peak_learning_rate(trainer))


def _check_run_trainer(trainer: Trainer, val_fraction: float) -> None:
    require(
        not trainer.fast_dev_run,  # type: ignore[attr-defined]
        f"trainer.fast_dev_run would score one batch of the test part. Drop it. {_SHORTEN}",
    )
    check_trainer(trainer, "fit")
    require(
        _is_whole(trainer.limit_test_batches),
        f"trainer.limit_test_batches would score only some test subjects. Drop it. {_SHORTEN}",
    )
    require(
        "MultiProcessing" not in type(trainer.strategy.launcher).__name__,
        "trainer.strategy spawns or forks processes, whose results do not come back to the run. "
        "Use trainer=ddp, with trainer.strategy=ddp.",
    )
    require((trainer.max_epochs or 0) > 0, "trainer.max_epochs must be at least 1. Raise it.")
    require(
        val_fraction or not any(map(watches_validation, trainer.callbacks)),  # type: ignore[attr-defined]
        "A callback watches the validation part, and split.val_fraction=0 leaves none. "
        "Drop one of them.",
    )


def _limit_warnings(trainer: Trainer) -> list[str]:
    warnings = []
    if trainer.limit_val_batches and not _is_whole(trainer.limit_val_batches):
        warnings.append(
            "trainer.limit_val_batches may leave out validation subjects, or whole classes. The "
            "epoch, the calibration and the validation scores rest on the others alone."
        )
    if not _is_whole(trainer.limit_predict_batches):
        warnings.append("trainer.limit_predict_batches has no effect, as a run tests in full.")
    return warnings


def _is_whole(limit: float) -> bool:
    return isinstance(limit, float) and limit == 1  # the integer 1 means one batch


def _device_name(trainer: Trainer) -> str:
    device = trainer.strategy.root_device
    name = f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else device.type
    return f"{name}, {trainer.world_size} processes" if trainer.world_size > 1 else name


@contextmanager
def _interruptible() -> Iterator[None]:
    try:
        yield
    except SystemExit as error:  # how Lightning reports Ctrl-C, and SIGTERM with status 0
        raise KeyboardInterrupt from error
