"""What a run adds to the Trainer: keeping the best epoch, and resuming to the same result."""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.plugins.io import TorchCheckpointIO
from pydantic import PositiveInt
from torch import Tensor

from emgdl.checkpoint.format import Weights
from emgdl.models.scoring import require_finite
from emgdl.settings import Share
from emgdl.utils.tensor_files import load_tensors, save_tensors

History = list[dict[str, float]]  # each epoch's scores, by their logged names


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """conf/train.yaml explains each setting, under `stopping`."""

    patience: PositiveInt | None
    after: Share


class SeedEachEpoch(Callback):
    """Makes an epoch's random draws the same, whether or not the run was resumed before it."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, model: LightningModule) -> None:
        entropy = [self.seed, trainer.current_epoch, trainer.global_rank]
        torch.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))


class LateEarlyStopping(EarlyStopping):
    """Lightning's early stopping, which ignores the epochs that cannot be kept as the best."""

    def __init__(self, patience: int, warm_up_epochs: int) -> None:
        super().__init__("val/loss", patience=patience, check_on_train_epoch_end=True)
        self.warm_up_epochs = warm_up_epochs

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        if trainer.current_epoch >= self.warm_up_epochs and "val/loss" in trainer.callback_metrics:
            super().on_train_epoch_end(trainer, model)


class BestEpoch(Callback):
    """Records each epoch's scores, and keeps the weights of the best epoch after the warm-up.

    ModelCheckpoint would keep them in a second file, which a kill could leave out of step with the
    first. This state travels in the one checkpoint that a run resumes from.
    """

    def __init__(self, warm_up_epochs: int, last_epoch: int | None) -> None:
        self.warm_up_epochs = warm_up_epochs
        self.last_epoch = last_epoch  # to stop at, short of the learning-rate schedule's end
        self.history: History = []
        self.loss, self.epoch = math.inf, 0
        self.weights: Weights = {}
        self.stopped = False
        self._has_trained = False  # in this epoch
        self._batch_losses: list[Tensor] = []

    @property
    def state_key(self) -> str:
        return "Epochs"  # stored in unfinished runs, so it must not change

    def state_dict(self) -> dict[str, Any]:
        best = {"loss": self.loss, "epoch": self.epoch, "weights": self.weights}
        return {"history": self.history, "best": best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, best = state_dict["history"], state_dict["best"]
        self.loss, self.epoch, self.weights = best["loss"], best["epoch"], best["weights"]

    def on_save_checkpoint(
        self, trainer: Trainer, model: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["should_stop"] = trainer.should_stop  # which any callback may have set

    def on_load_checkpoint(
        self, trainer: Trainer, model: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.stopped = checkpoint.get("should_stop", False)

    def on_train_start(self, trainer: Trainer, model: LightningModule) -> None:
        if self.stopped or len(self.history) == self.last_epoch:
            trainer.should_stop = True

    def on_train_batch_end(
        self, trainer: Trainer, model: LightningModule, outputs: Any, *_: Any
    ) -> None:
        self._has_trained = True
        if outputs:  # a step that returns None is skipped
            loss = outputs["loss"].detach() * trainer.accumulate_grad_batches  # Lightning divides
            self._batch_losses.append(loss)

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        if not self._has_trained:  # Lightning replays the end of the epoch that it resumes from
            return
        logged = trainer.callback_metrics
        scores: dict[str, float] = {}  # an epoch whose steps were all skipped still counts
        if self._batch_losses:
            loss = trainer.strategy.reduce(torch.stack(self._batch_losses).mean())
            require_finite(loss, trainer.current_epoch)
            scores["train/loss"] = float(logged.get("train/loss", loss))
        self._has_trained = False
        self._batch_losses = []
        if (trainer.current_epoch + 1) % (trainer.check_val_every_n_epoch or 1) == 0:
            scores |= {name: float(logged[name]) for name in logged if name.startswith("val/")}
        self.history.append(scores)
        counts = len(self.history) > self.warm_up_epochs
        val_loss = scores.get("val/loss", math.inf) if counts else math.inf
        if val_loss <= self.loss:
            self.loss, self.epoch = val_loss, len(self.history)
            self.weights = copy.deepcopy(model.state_dict())
        if len(self.history) == self.last_epoch:
            trainer.should_stop = True


class AtomicIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return load_tensors(Path(path))
