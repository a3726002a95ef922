"""Denoising and training on a GPU, beside the CPU: python -m benchmarks.gpu

It needs no recordings and no network. Without a GPU, the CPU stands in as a trial.
"""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
import typer
from lightning import Callback, LightningModule, Trainer

import emgdl
from benchmarks.common import each, publish, seconds, sized
from emgdl.settings import options
from emgdl.utils.devices import available_device

CPU = torch.device("cpu")
FS = 8000
RECORD_S = sized(5, 1)
# A CPU takes a few records at a time, so more would only lengthen its turn.
CPU_RECORDS, GPU_RECORDS = sized((4, 96), (1, 2))
STEPS, WARM_UP_STEPS = sized((20, 5), (1, 1))
TRAINED = [("cnn_lstm", 16), ("cnn_lstm", 128), ("resnet", 16), ("ensemble", 16)]  # batch sizes


def denoising_job(name: str, records: torch.Tensor, device: torch.device) -> Callable[[], object]:
    """It includes the copies to the device and back, and so waits for the device."""
    denoiser = emgdl.denoiser(name, FS).to(device)
    return lambda: denoiser(records.to(device)).cpu()


def denoising_row(name: str, records: torch.Tensor, device: torch.device) -> list[str]:
    batches = records[:CPU_RECORDS], records
    jobs = denoising_job(name, batches[0], CPU), denoising_job(name, batches[1], device)
    times = seconds(*jobs, repeats=2)  # the first call also plans the FFTs
    on_cpu, on_device = (len(x) * RECORD_S / s for x, s in zip(batches, times, strict=True))
    return [f"`{name}`", f"{on_cpu:.0f}", f"{on_device:.0f}", f"{on_device / on_cpu:.1f}"]


class StepsTimed(Exception):
    """Its argument is their time in seconds."""


class StepTimer(Callback):
    """Times whole steps, with their loading and augmentation, and then ends the run."""

    def on_train_batch_end(
        self, trainer: Trainer, model: LightningModule, outputs: Any, batch: Any, step: int
    ) -> None:
        if step + 1 not in (WARM_UP_STEPS, WARM_UP_STEPS + STEPS):
            return
        next(model.parameters()).sum().item()  # waits for the optimiser's step
        if step + 1 > WARM_UP_STEPS:
            raise StepsTimed(time.perf_counter() - self.start)
        self.start: float = time.perf_counter()


def windows_per_second(model: str, size: int, device: torch.device, precision: str) -> float:
    from benchmarks.gpu import StepsTimed  # as the run imports it, not from __main__

    overrides = [
        f"model={model}",
        "data.subjects_per_class=4",
        "data.sites=2",
        "data.duration_s=3",
        f"loader.batch_size={size}",
        f"loader.pin_memory={device.type == 'cuda'}",
        f"trainer.accelerator={device.type}",
        f"trainer.devices={[device.index] if device.index else 1}",
        f"trainer.precision={precision}",
        "+trainer.enable_progress_bar=false",
        "logger=none",
        "+callbacks.timed._target_=benchmarks.gpu.StepTimer",
    ]
    with TemporaryDirectory() as folder:
        try:
            emgdl.train(*overrides, folder=Path(folder, "run"))
        except StepsTimed as timed:
            return STEPS * size / timed.args[0]
    raise SystemExit("The epoch ended before the steps were timed. Raise loader.min_batches.")


def training_row(model: str, size: int, device: torch.device) -> list[object]:
    mixed = "bf16-mixed" if device == CPU else "16-mixed"  # as trainer=gpu gives
    cases = [(CPU, "32-true"), (device, "32-true"), (device, mixed)]
    rates = [windows_per_second(model, size, *case) for case in cases]
    cells = [f"{rate:.0f}" for rate in rates]
    return [f"`{model}`", size, *cells, f"{max(rates[1:]) / rates[0]:.1f}"]


def main(
    device: str = "cuda" if torch.cuda.is_available() else "cpu",
    threads: int = 1,
) -> None:
    chosen = available_device(device)
    name = torch.cuda.get_device_name(chosen) if chosen.type == "cuda" else chosen.type
    if chosen == CPU:
        print("No GPU is measured. The CPU stands in, as a trial.")
    torch.set_num_threads(threads)
    cpu = f"CPU, {threads} thread{'s' * (threads > 1)}"

    count = CPU_RECORDS if chosen == CPU else GPU_RECORDS
    made = [emgdl.simulate("neuropathy", subject=k, duration_s=RECORD_S) for k in range(count)]
    records = torch.tensor(np.array([one.signal for one in made])).float()
    denoisers = each(own for own in options("denoise") if own != "none")
    rows = [denoising_row(denoiser, records, chosen) for denoiser in denoisers]
    header = ["seconds of signal denoised a second", cpu, name, "ratio"]
    publish("", "denoising", header, rows, write=False)

    header = ["windows trained a second", "batch", cpu, name, "in mixed precision", "best ratio"]
    trained = [training_row(model, size, chosen) for model, size in each(TRAINED)]
    publish("", "training", header, trained, write=False)


if __name__ == "__main__":
    typer.run(main)
