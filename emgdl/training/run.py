"""A run, from its settings to its folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from emgdl.data.datamodule import EmgDataModule
from emgdl.errors import listing
from emgdl.evaluation.run_files import Metrics
from emgdl.inference.predictor import Predictor, load
from emgdl.pipeline import SignalPipeline
from emgdl.settings import Settings
from emgdl.training.events import events_folder
from emgdl.training.fold import FoldResult, FoldTrainer
from emgdl.training.init import load_init, overlap_warnings, resolve_init
from emgdl.training.inputs import check_inputs, check_progress
from emgdl.training.metrics import run_metrics
from emgdl.training.part_weights import keep_state, starting_state
from emgdl.training.processes import Processes
from emgdl.training.requeue import earlier_attempt, requeued_on_signal
from emgdl.training.results import ResultWriter
from emgdl.training.run_folder import (
    PROGRESS,
    claimed,
    finished_metrics,
    resumed_settings,
    without_folder_flags,
)
from emgdl.training.trainers import TrainerFactory


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes:
        folder: The run folder, with model.ckpt, report.html and the TensorBoard events.
        metrics: The content of its metrics.json, such as `metrics["record"]["balanced_accuracy"]`.
        training_warnings: Those of its warnings that arose while it was trained.
    """

    folder: Path
    metrics: Metrics = field(repr=False)
    _trust: bool = field(default=False, repr=False)
    training_warnings: list[str] = field(default_factory=list, repr=False)

    @cached_property
    def predictor(self) -> Predictor:
        """Its trained pipeline and model, as `emgdl.load(folder)` gives them."""
        return load(self.folder, trust=self._trust)


def run(
    settings: Settings, folder: Path, overrides: list[str], hydra: str | None = None
) -> Run | None:
    """Fit and test every fold. Of several processes, only the first returns the run.

    `hydra` is Hydra's own config as YAML, to be kept in the folder.
    """
    overrides = without_folder_flags(overrides)
    if resumed := resumed_settings(folder, settings, overrides):
        settings, overrides = resumed
        init = load_init(settings)  # the saved settings already hold what was inherited from it
    else:
        settings, init = resolve_init(settings, overrides)
    processes = Processes(settings["trainer"])
    if requeued := earlier_attempt(folder, overrides, processes):
        folder, settings = requeued, settings | {"resume": True, "overwrite": False}
    if finished := finished_metrics(folder, settings):
        return Run(folder, finished) if processes.is_first else None
    claim = claimed(folder, settings, overrides, hydra) if processes.is_first else nullcontext()
    with _without_library_tips(), claim, requeued_on_signal(folder, overrides, processes):
        check_progress(folder)
        data = data_module(settings)
        if state := starting_state(folder, settings, init):
            data.pipeline = SignalPipeline(data.pipeline.settings, state=state, seed=data.seed)
        events = events_folder(folder, settings, overrides)
        trainers = TrainerFactory(settings, folder, processes, events)
        folds = FoldTrainer(settings, data, trainers, init)
        folds.check_choices(overrides)
        noted = check_inputs(folder, data.index, settings, keep=processes.is_first)
        noted += keep_state(folder, data.pipeline, init, write=processes.is_first)
        if init:
            if init.classes != data.classes and settings["init_layers"] == "all":
                noted.append(
                    f"init={settings['init']} was trained on {listing(init.classes)}, so its last "
                    f"layer was replaced by a new one for {listing(data.classes)}."
                )
            noted += overlap_warnings(init, data.index, settings)
        noted += folds.warnings
        folds.prepare_data()
        writer = ResultWriter(settings, data, trainers, init)
        results = [_fold(fold, folds, writer) for fold in range(data.split.folds)]
        if not processes.is_first:
            return None
        noted += dict.fromkeys(warning for result in results for warning in result.warnings)
        metrics = run_metrics(data, results, settings["vote"], overrides, folds.device_name)
        metrics["warnings"] += noted
        metrics["init"] = folds.init_tensors
        writer.write_run(results, metrics, folds.reads_signal)
        return Run(folder, metrics, _trust=True, training_warnings=noted)


def data_module(settings: Settings) -> EmgDataModule:
    cohort = dict(settings["data"])
    classes = cohort.pop("classes", None)
    where = cohort.pop("where", None)
    test_cohort = dict(settings["test_data"] or {})
    test_where = test_cohort.pop("where", None)
    return EmgDataModule(
        cohort,
        test_cohort=test_cohort,
        split=settings["split"],
        preprocess=settings["preprocess"],
        denoise=settings["denoise"],
        features=settings["features"],
        augment=settings["augment"],
        classes=classes,
        where=where,
        test_where=test_where,
        perturb=settings["perturb"],
        copies=settings["copies"],
        seed=settings["seed"],
        **settings["loader"],
    )


def _fold(fold: int, folds: FoldTrainer, writer: ResultWriter) -> FoldResult:
    saved = writer.folder / PROGRESS / f"fold{fold}.pt"
    if saved.exists():
        return FoldResult.load(saved)
    result = folds.run(fold)
    if folds.trainers.processes.is_first:
        writer.write_fold(fold, result)
        result.save(saved)
    return result


@contextmanager
def _without_library_tips() -> Iterator[None]:
    """Hold back Lightning's tips and the libraries' warnings, none of which a user can act on."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(lightning|torch|torchmetrics|sklearn|skops)\b")
        warnings.filterwarnings("ignore", message="The model was trained on")  # the run says so
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
