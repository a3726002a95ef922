"""One TensorBoard run for a job: its folder, and the curves of its folds and refits."""

import re
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tensorboard.compat.proto.summary_pb2 import Summary
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from emgdl.evaluation.run_files import HYDRA
from emgdl.settings import Settings
from emgdl.training.labels import hydra_of, job_name
from emgdl.training.requeue import TIME
from emgdl.training.run_folder import EVENTS, EVENTS_MARK, home_of
from emgdl.utils import storage

STEPS_PER_WRITE = 50  # reading a loss makes the CPU wait for the GPU
GRAPH = "_graph_"


def events_folder(folder: Path, settings: Settings, overrides: list[str]) -> Path:
    """TensorBoard names a run after its folder, so a number or a time gets a named sub-folder."""
    if marks := sorted(folder.glob(f"*/{EVENTS_MARK}")):
        return marks[0].parent
    is_sweep = "MULTIRUN" in str(hydra_of(folder / HYDRA).get("mode"))
    if any(folder.glob(EVENTS)) or not (is_sweep or TIME.fullmatch(home_of(folder).name)):
        return folder
    sweep = hydra_of(home_of(folder).parent / "multirun.yaml").get("overrides", {}).get("task", [])
    return folder / job_name(settings, overrides, sweep)


class JobEvents:
    """The job's TensorBoard loggers, which all of its fits share."""

    def __init__(self, run_folder: Path, folder: Path, *, resumed: bool) -> None:
        self.folder = folder
        self.loggers: list[TensorBoardLogger] = []
        self._is_nested = folder != run_folder
        self._resumed = resumed
        self._earlier: dict[str, set[tuple[str, int]]] = {}

    def writer(self, logger: TensorBoardLogger, suffix: str = "") -> SummaryWriter:
        """The logger's writer. Until it is closed, it adds `suffix` to every tag."""
        if self._is_nested:
            storage.write(self.folder / EVENTS_MARK, "")
        if logger.log_dir not in self._earlier:
            self._earlier[logger.log_dir] = _written(logger.log_dir) if self._resumed else set()
        writer = logger.experiment
        if isinstance(writer.file_writer, _TaggedFile):
            writer.close()
        if writer.file_writer is None:
            writer.add_scalars("", {})  # which opens a new file, and writes nothing
        writer.file_writer = _TaggedFile(writer.file_writer, suffix, self._earlier[logger.log_dir])
        return writer


def _written(folder: str) -> set[tuple[str, int]]:
    written = set()
    for file in Path(folder).glob(EVENTS):
        for event in LegacyEventFileLoader(str(file)).Load():
            written |= {(value.tag, event.step) for value in event.summary.value}
            if event.graph_def:
                written.add((GRAPH, 0))
    return written


class _TaggedFile:
    """An event file that extends the tags, and leaves out what an interrupted attempt wrote."""

    def __init__(self, file: Any, suffix: str, earlier: set[tuple[str, int]]) -> None:
        self.file = file
        self.suffix = suffix
        self.earlier = earlier

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)

    def add_summary(self, summary: Summary, global_step: int | None = None, *time: Any) -> None:
        for value in summary.value:
            if not re.match(r"_hparams_/|custom_scalars__", value.tag):
                value.tag += self.suffix
        if any((value.tag, global_step or 0) not in self.earlier for value in summary.value):
            self.file.add_summary(summary, global_step, *time)

    def add_graph(self, *graph: Any) -> None:
        if (GRAPH, 0) not in self.earlier:
            self.file.add_graph(*graph)


class Curves(Callback):
    """Gives a fit's curves their own tags, and adds the loss and learning rate of every step."""

    def __init__(self, events: JobEvents, fold: int | None, stage: str) -> None:
        self.events = events
        names = ([] if fold is None else [f"fold{fold}"]) + ([] if stage == "fit" else [stage])
        self.suffix = f"/{'_'.join(names)}" if names else ""
        self._writers: list[SummaryWriter] = []
        self._step = 0
        self._rates: dict[int, float] = {}
        self._losses: dict[int, list[Tensor]] = {}  # several, if gradients are accumulated

    def setup(self, trainer: Trainer, model: LightningModule, stage: str) -> None:
        self._writers = []
        if stage == "fit" and trainer.is_global_zero:
            self._writers = [self.events.writer(x, self.suffix) for x in self.events.loggers]

    def on_train_batch_start(self, trainer: Trainer, model: LightningModule, *_: Any) -> None:
        self._step = trainer.global_step
        if len(self._losses) >= STEPS_PER_WRITE and self._step not in self._losses:
            self._write()
        if group := _first_trained_group(trainer):
            self._rates[self._step] = float(group["lr"])

    def on_train_batch_end(
        self, trainer: Trainer, model: LightningModule, outputs: Any, *_: Any
    ) -> None:
        if outputs and self._writers and next(model.parameters(), None) is not None:
            loss = outputs["loss"].detach() * trainer.accumulate_grad_batches  # Lightning divides
            self._losses.setdefault(self._step, []).append(loss)

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        self._write()
        for writer in self._writers:
            writer.flush()  # before the checkpoint, since a resumed run does not repeat the epoch

    def _write(self) -> None:
        for writer in self._writers:
            for step, losses in self._losses.items():
                writer.add_scalar("step/loss", float(torch.stack(losses).mean()), step)
                if step in self._rates:
                    writer.add_scalar("step/learning_rate", self._rates[step], step)
        self._losses.clear()
        self._rates.clear()


def peak_learning_rate(trainer: Trainer) -> float | None:
    group = _first_trained_group(trainer)
    return float(group.get("max_lr", group.get("initial_lr", group["lr"]))) if group else None


def _first_trained_group(trainer: Trainer) -> dict[str, Any] | None:
    groups = [g for optimizer in trainer.optimizers for g in optimizer.param_groups if g.get("lr")]
    return next((g for g in groups if any(p.requires_grad for p in g["params"])), None)
