"""The Trainer's loop for a model that has no gradients."""

from typing import Any

import torch
from torch import Tensor

from emgdl.models.base import Classifier
from emgdl.optim.choices import GROUPS


class FittedOnce(Classifier):
    """It is fitted in `prepare`, and its only epoch measures its loss."""

    distributes = False

    def may_be_kept(self) -> bool:
        return True

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        self.trainer.should_stop = True

    def _refuse_choices(self) -> None:
        self.choices.refuse(GROUPS, "This model is fitted by its own method")

    # ModelCheckpoint saves only after steps of an optimiser, so there is one that does nothing.

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([torch.zeros(0)])

    def optimizer_step(self, epoch: int, index: int, optimizer: Any, closure: Any = None) -> None:
        closure()

    def backward(self, loss: Tensor, *_: Any, **__: Any) -> None:
        pass
