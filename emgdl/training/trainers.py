"""A run's Trainers, from its `trainer`, `callbacks` and `logger` settings."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins import CheckpointIO, ClusterEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers import Logger, TensorBoardLogger

from emgdl.errors import EmgdlError, require
from emgdl.settings import Settings, with_nested_built
from emgdl.training.callbacks import AtomicIO
from emgdl.training.events import JobEvents
from emgdl.training.processes import Processes
from emgdl.training.run_folder import HPC_CHECKPOINTS


class TrainerFactory:
    """Each Trainer gets callbacks of its own. The loggers of one folder are shared.

    TensorBoard's loggers are shared by the whole job, and write into `events`.
    """

    def __init__(
        self, settings: Settings, folder: Path, processes: Processes, events: Path | None = None
    ) -> None:
        self.folder, self.arguments, self.processes = folder, dict(settings["trainer"]), processes
        accelerator = self.arguments.get("accelerator", "auto")
        if accelerator in ("auto", "gpu"):  # for either, Lightning would also take Apple's GPU
            uses_cuda = accelerator == "gpu" or torch.cuda.is_available()
            self.arguments["accelerator"] = "cuda" if uses_cuda else "cpu"
        self.callbacks = _listed(settings.get("callbacks"))
        self.callbacks += _listed(self.arguments.pop("callbacks", None))
        logger = self.arguments.pop("logger", True)
        self.logger = _listed(settings.get("logger") if logger is True else logger)
        self._loggers: dict[Path, list[Logger]] = {}
        self.events = JobEvents(folder, events or folder, resumed=bool(settings["resume"]))
        self._shared: dict[int, Logger] = {}

    def loggers(self, folder: Path) -> list[Logger]:
        if folder not in self._loggers:
            self._loggers[folder] = [self._logger(k, folder) for k in range(len(self.logger))]
            _check_kind("logger", self._loggers[folder], Logger)
        return self._loggers[folder]

    def _logger(self, position: int, folder: Path) -> Logger:
        if position in self._shared:
            return self._shared[position]
        logger = with_nested_built("logger", self.logger[position], save_dir=str(folder))
        if isinstance(logger, TensorBoardLogger):
            logger = with_nested_built(
                "logger", self.logger[position], save_dir=str(self.events.folder)
            )
            self._shared[position] = logger
            self.events.loggers.append(logger)
        return logger

    def trainer(
        self,
        folder: Path,
        *,
        validates: bool,
        callbacks: Sequence[Callback] = (),
        resume_file: Path | None = None,
    ) -> Trainer:
        """One that logs into `folder`, and saves `resume_file` after every epoch."""
        own = [with_nested_built("callbacks", part) for part in self.callbacks]
        _check_kind("callbacks", own, Callback)
        if not validates:
            own = [callback for callback in own if not watches_validation(callback)]
        for callback in own:
            if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
                callback.dirpath = str(folder / "checkpoints")
        arguments = {
            "default_root_dir": self.folder,
            "enable_progress_bar": sys.stdout.isatty() or _has(own, ProgressBar),
            "enable_model_summary": False,
            "enable_autolog_hparams": False,  # they are logged at the end, with the results
            "num_sanity_val_steps": 0,
        }
        for name, value in self.arguments.items():
            arguments[name] = with_nested_built(f"trainer.{name}", value)
        if resume_file and arguments.get("enable_checkpointing", True):
            own.append(_ResumeFile(resume_file))
        plugins: Any = arguments.pop("plugins", None) or []
        plugins = plugins if isinstance(plugins, list) else [plugins]
        if not _has(plugins, CheckpointIO):
            plugins.append(AtomicIO())
        if not _has(plugins, ClusterEnvironment) and (cluster := self.processes.environment()):
            plugins.append(cluster)
        root = Path(str(arguments["default_root_dir"]))
        require(
            not any(root.glob(HPC_CHECKPOINTS)),
            f"{root} holds {HPC_CHECKPOINTS}, which Lightning would load into every fold. Move it.",
        )
        try:
            return Trainer(
                callbacks=[*callbacks, *own],
                logger=self.loggers(folder) or False,
                plugins=plugins,
                **arguments,  # type: ignore[arg-type]
            )
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise EmgdlError(f"trainer: {error} Change it, or use trainer=cpu.") from error


@contextmanager
def restoring_torch_flags() -> Iterator[None]:
    """A Trainer sets `deterministic` and `benchmark` for the whole process, and leaves them set."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark = torch.backends.cudnn.benchmark
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)
        torch.backends.cudnn.benchmark = benchmark


def watches_validation(callback: Callback) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val/")


class _ResumeFile(ModelCheckpoint):
    def __init__(self, file: Path) -> None:
        super().__init__(
            file.parent, file.stem, enable_version_counter=False, save_on_train_epoch_end=True
        )


def _listed(settings: Any) -> list[Any]:
    """The parts of a group, whether it holds one, a list, or a dictionary by name."""
    if isinstance(settings, dict) and "_target_" not in settings:
        settings = list(settings.values())
    parts = settings if isinstance(settings, list) else [settings]
    return [part for part in parts if part]


def _has(parts: Sequence[object], kind: type) -> bool:
    return any(isinstance(part, kind) for part in parts)


def _check_kind(key: str, parts: Sequence[object], kind: type) -> None:
    for part in parts:
        require(
            isinstance(part, kind),
            f"{key} holds {part!r}, which is not a Lightning {kind.__name__}. "
            "Name one as its _target_.",
        )
