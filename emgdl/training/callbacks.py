"""What happens around the steps: collecting outputs, keeping the best epoch, showing progress."""

import copy
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO
from pydantic import PositiveInt
from torch import Tensor

from emgdl import progress
from emgdl.data.datamodule import Batch
from emgdl.errors import require
from emgdl.inference.checkpoint import load_tensors, save_tensors
from emgdl.settings import Share

Outputs = dict[str, Tensor]  # `row` in the table of windows, and `logits`


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """conf/train.yaml explains each setting, under `stopping`."""

    patience: PositiveInt | None
    after: Share


class Collect(Callback):
    """Gathers the logits of a validation or test pass from all processes, each window once."""

    def __init__(self) -> None:
        # Small tensors kept between the batches' large ones would fragment the heap.
        self.logits: dict[int, list[float]] = {}

    def on_validation_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, *_: Any
    ) -> None:
        self.logits.update(zip(batch.row.tolist(), outputs.tolist(), strict=True))

    def on_test_batch_end(self, *arguments: Any, **options: Any) -> None:
        self.on_validation_batch_end(*arguments, **options)

    def take(self, trainer: Trainer) -> Outputs:
        shares, self.logits = [self.logits] * trainer.world_size, {}
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(shares, shares[0])
        rows, logits = zip(*sorted(ChainMap(*shares).items()), strict=True)
        outputs = {"row": torch.tensor(rows), "logits": torch.tensor(logits)}
        _check_finite(outputs["logits"], trainer)
        return outputs


class Epochs(Callback):
    """Seeds and scores each epoch, stops early, and keeps the best weights.

    Its state travels in Lightning's checkpoint, so that one file is all a resumed run needs.
    """

    def __init__(
        self,
        collect: Collect,
        score: Callable[[Outputs], dict[str, float]],
        stopping: Stopping,
        seed: int,
        last: int | None,
    ) -> None:
        self.last = last  # an epoch to stop at, short of the learning-rate schedule's end
        self.collect, self.score, self.stopping, self.seed = collect, score, stopping, seed
        self.history: list[dict[str, float]] = []
        self.best: dict[str, Any] = {}
        self.losses: list[Tensor] = []

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, self.best = state_dict["history"], state_dict["best"]

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop |= self._exhausted()

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        entropy = [self.seed, trainer.current_epoch, trainer.global_rank]
        torch.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any
    ) -> None:
        self.losses.append(outputs["loss"].detach())

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not self.losses:  # Lightning replays the end of the epoch that it resumes from
            return
        loss, self.losses = trainer.strategy.reduce(torch.stack(self.losses).mean()), []
        _check_finite(loss, trainer)
        val = self.collect.take(trainer) if self.collect.logits else None
        scores = {"train/loss": float(loss)} | (self.score(val) if val else {})
        self.history.append(scores)
        if trainer.logger:
            trainer.logger.log_metrics(scores, step=len(self.history))
        # The loss on a few subjects is noisy, and early on it favours a model that knows nothing.
        settled = len(self.history) > self.stopping.after * (trainer.max_epochs or 0)
        val_loss = scores["val/loss"] if val and settled else np.inf
        if val_loss <= self.best.get("loss", np.inf):
            weights = copy.deepcopy(module.state_dict())
            self.best = {
                "loss": val_loss,
                "epoch": len(self.history),
                "weights": weights,
                "val": val,
            }
        trainer.should_stop |= self._exhausted()

    def _exhausted(self) -> bool:
        waited = len(self.history) - self.best.get("epoch", 0)
        return waited >= (self.stopping.patience or np.inf) or len(self.history) == self.last


class Progress(Callback):
    def __init__(self, description: str) -> None:
        self.bar, self.description = progress.bar(), description

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero:
            self.bar.start()
        self.task = self.bar.add_task(self.description, total=trainer.estimated_stepping_batches)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        text = f"{self.description}, epoch {trainer.current_epoch + 1}"
        self.bar.update(self.task, completed=trainer.global_step, description=text)

    def on_train_end(self, *_: Any, **__: Any) -> None:
        if self.bar.live.is_started:
            self.bar.stop()

    on_exception = on_train_end


class AtomicIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return load_tensors(Path(path))


def _check_finite(values: Tensor, trainer: Trainer) -> None:
    require(
        values.isfinite().all(),
        f"Training diverged: the loss is not finite in epoch {trainer.current_epoch + 1}. "
        "Lower model.lr, or set trainer.gradient_clip_val.",
    )
