"""Training steps a second, against a bare PyTorch loop: python -m benchmarks.training_speed"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
import typer
from lightning import Callback, LightningModule, Trainer

import emgdl
from benchmarks.common import each, publish, sized

STEPS = sized(100, 2)  # in each turn
TURNS = sized(4, 1)


class BareLoop(Callback):
    """Times each epoch, and then as many bare steps of the same network and optimiser."""

    seconds: list[tuple[float, float]] = []  # noqa: RUF012  (the run builds the instance)

    def on_train_epoch_start(self, *_: Any) -> None:
        self.start = time.perf_counter()

    def on_train_batch_end(
        self, trainer: Trainer, model: LightningModule, _: Any, batch: Any, step: int
    ) -> None:
        if step < STEPS - 1:
            return
        ours = time.perf_counter() - self.start
        optimizer = trainer.optimizers[0]
        start = time.perf_counter()
        for _step in range(STEPS):
            optimizer.zero_grad()
            model.logits_and_loss(batch)[1].backward()  # type: ignore[operator]
            optimizer.step()
        self.seconds.append((ours, time.perf_counter() - start))


def row(model: str, *overrides: str) -> list[str]:
    from benchmarks.training_speed import BareLoop  # as the run imports it, not from __main__

    BareLoop.seconds.clear()
    small = ["data.subjects_per_class=6", "data.sites=1", f"loader.min_batches={STEPS}"]
    small += [f"trainer.max_epochs={TURNS}", "refit=false", *sized([], ["logger=none"])]
    with TemporaryDirectory() as folder:
        callback = "+callbacks.bare._target_=benchmarks.training_speed.BareLoop"
        emgdl.train(f"model={model}", *small, *overrides, callback, folder=Path(folder, "run"))
    ours, bare = STEPS / np.min(BareLoop.seconds, axis=0)
    name = " ".join([model, *overrides])
    return [f"`{name}`", f"{ours:.1f}", f"{bare:.1f}", f"{ours / bare:.2f}"]


def main(threads: int = 1) -> None:
    torch.set_num_threads(threads)
    cases = each([["cnn_lstm"], ["resnet"], ["cnn_lstm", "augment=none"]])
    header = ["`model=`", "steps a second", "in a bare loop", "ratio"]
    publish("", "steps", header, [row(*case) for case in cases], write=False)


if __name__ == "__main__":
    typer.run(main)
