"""Learning-rate schedules over the whole of training. Each group's own rate is its peak."""

import math
import warnings
from typing import Annotated, Any

from pydantic import Field
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, OneCycleLR

WarmUpShare = Annotated[float, Field(gt=0, lt=1)]
MAX_WARM_UP_STEPS = 1000  # a Trainer's default of 1,000 epochs needs the cap
MIN_CYCLE_STEPS = 20


class Cosine(LambdaLR):
    """The rate rises linearly for `warm_up_share` of the steps, and falls to 0 as a cosine."""

    def __init__(
        self, optimizer: Optimizer, total_steps: int, warm_up_share: WarmUpShare = 0.05
    ) -> None:
        warm_up = min(math.ceil(warm_up_share * total_steps), MAX_WARM_UP_STEPS)

        def factor(step: int) -> float:
            if step < warm_up:
                return (step + 1) / warm_up
            progress = min(1, (step - warm_up) / max(1, total_steps - warm_up))
            return (1 + math.cos(math.pi * progress)) / 2

        super().__init__(optimizer, factor)


class OneCycle(OneCycleLR):
    """Smith and Topin's one cycle. Resumed with more steps, it continues on the longer cycle."""

    def __init__(
        self,
        optimizer: Optimizer,
        total_steps: int,
        warm_up_share: WarmUpShare = 0.1,
        cycle_momentum: bool = False,
    ) -> None:
        steps = max(MIN_CYCLE_STEPS, total_steps)
        peaks = [group["lr"] for group in optimizer.param_groups]
        # At exactly one step of warm-up, torch divides by zero.
        share = max(min(warm_up_share, MAX_WARM_UP_STEPS / steps), 2 / steps)
        super().__init__(optimizer, peaks, steps, pct_start=share, cycle_momentum=cycle_momentum)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if state_dict.get("total_steps") == self.total_steps:
            super().load_state_dict(state_dict)
            return
        self.last_epoch = min(state_dict["last_epoch"], self.total_steps) - 1
        with warnings.catch_warnings(action="ignore"):  # that the optimiser has not stepped yet
            self.step()

    def step(self, epoch: int | None = None) -> None:
        if self.last_epoch < self.total_steps:  # beyond its end, the last rate stays
            super().step(epoch)
