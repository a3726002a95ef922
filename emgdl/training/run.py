"""A run, from its settings to its folder."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from emgdl.checkpoint.format import Checkpoint
from emgdl.cohorts.checks import RecordInfo
from emgdl.data.datamodule import EmgDataModule
from emgdl.data.splits import KINDS, TEST
from emgdl.denoise.contract import people_seen_by
from emgdl.errors import listing, require
from emgdl.evaluation.run_files import Metrics
from emgdl.inference.loading import load
from emgdl.inference.predictor import Predictor
from emgdl.models.overlap import code_warnings, denoiser_warnings, overlap_warnings
from emgdl.pipeline import SignalPipeline
from emgdl.recording.details import DETAILS
from emgdl.settings import Settings, defaults
from emgdl.training.denoising import denoising_data, train_denoiser
from emgdl.training.events import events_folder
from emgdl.training.fold import FoldResult, FoldTrainer
from emgdl.training.init import load_init, resolve_init
from emgdl.training.inputs import (
    check_finished,
    check_inputs,
    check_progress,
    classifier_inputs,
    records_with_windows,
)
from emgdl.training.metrics import pooled_calls
from emgdl.training.part_weights import keep_state, starting_state
from emgdl.training.processes import Processes
from emgdl.training.requeue import earlier_attempt, requeued_on_signal
from emgdl.training.results import ResultWriter, Training
from emgdl.training.run_folder import (
    PROGRESS,
    claimed,
    finished_metrics,
    home_of,
    resumed_settings,
    without_folder_flags,
    working_folder,
)
from emgdl.training.trainers import TrainerFactory, restoring_torch_flags
from emgdl.training.weights_file import with_kept_weights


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
    _evaluated: Predictor | None = field(default=None, repr=False)

    def __fspath__(self) -> str:
        return str(self.folder)

    @cached_property
    def predictor(self) -> Predictor:
        """Its trained pipeline and model, as `emgdl.load(folder)` gives them."""
        return self._evaluated or load(self.folder, trust=self._trust)


@restoring_torch_flags()
def run(
    settings: Settings, folder: Path, overrides: list[str], hydra: str | None = None
) -> Run | None:
    """Fit and test every fold. Of several processes, only the first returns the run.

    `hydra` is Hydra's own config as YAML, to be kept in the folder.
    """
    overrides = without_folder_flags(overrides)
    processes = Processes(settings["trainer"])
    if requeued := earlier_attempt(folder, overrides, processes):
        folder = requeued
    else:
        folder = working_folder(folder, settings, overrides, first=processes.is_first)
    if resumed := resumed_settings(folder, settings, overrides):
        settings, overrides = resumed
    init = None
    if resumed and not is_denoising(settings):
        init = load_init(settings)  # the saved settings already hold what was inherited from it
    elif not is_denoising(settings):
        settings, init = resolve_init(settings, overrides)
    processes = Processes(settings["trainer"])
    if requeued:
        settings = settings | {"resume": True, "overwrite": False}
    if finished := finished_metrics(folder, settings):
        check_finished(folder, finished, _present_records(settings))
        return Run(folder, finished, _trust=True) if processes.is_first else None
    claim = claimed(folder, settings, overrides, hydra) if processes.is_first else nullcontext()
    with without_library_tips(), claim, requeued_on_signal(folder, overrides, processes):
        check_progress(folder)
        events = events_folder(folder, settings, overrides)
        trainers = TrainerFactory(settings, folder, processes, events)
        if is_denoising(settings):
            metrics, noted = train_denoiser(settings, trainers, overrides)
        else:
            metrics, noted = _train_classifier(settings, trainers, overrides, init)
        if metrics is None:
            return None
        return Run(home_of(folder), metrics, _trust=True, training_warnings=noted)


def is_denoising(settings: Settings) -> bool:
    return settings["task"] == {"name": "denoise"}


def _present_records(settings: Settings) -> list[RecordInfo]:
    if is_denoising(settings):
        return denoising_data(settings).records_of("train", "val", "test")
    no_denoiser = {"denoise": defaults("denoise", "none")}  # its file of weights may be gone
    return records_with_windows(data_module(settings | no_denoiser).index)


def _train_classifier(
    settings: Settings, trainers: TrainerFactory, overrides: list[str], init: Checkpoint | None
) -> tuple[Metrics | None, list[str]]:
    """The content of metrics.json in the first process, and the warnings from training."""
    folder = trainers.folder
    is_first = trainers.processes.is_first
    require(not settings["task"], "task has no settings. Choose task=classify or task=denoise.")
    data = data_module(settings)
    if state := starting_state(folder, settings, init):
        data.pipeline = SignalPipeline(data.pipeline.settings, state=state, seed=data.seed)
    folds = FoldTrainer(with_kept_weights(folder, settings, write=is_first), data, trainers, init)
    folds.check_choices(overrides)
    inputs = classifier_inputs(data.index, folds.settings)
    noted = check_inputs(folder, inputs, keep=is_first, index=data.index)
    noted += keep_state(folder, data.pipeline, init, write=is_first)
    tested = np.flatnonzero((data.index.parts == TEST).any(axis=0))
    among_tested = partial(data.index.already_seen, rows=tested)
    if init:
        name = f"init={settings['init']}"
        if init.classes != data.classes and settings["init_layers"] == "all":
            noted.append(
                f"{name} was trained on {listing(init.classes)}, so its last layer was replaced "
                f"by a new one for {listing(data.classes)}."
            )
        noted += overlap_warnings(name, init.seen, among_tested, settings["allow_overlap"])
        if not data.index.split_warning:
            infos = data.index.records_of(tested)
            noted += code_warnings([str(settings["init"])], infos, settings["allow_overlap"])
    noted += denoiser_warnings([people_seen_by(data.pipeline.denoiser)], among_tested)
    noted += folds.fitter.warnings + folds.notices
    if is_first:  # now, so that a long run can be stopped
        for warning in [*data.index.confounds, *folds.notices]:
            print(f"Warning: {warning}", file=sys.stderr)
    folds.prepare_data()
    writer = ResultWriter(settings, data, trainers, init)
    results = [_fold(fold, folds, writer) for fold in range(data.split.folds)]
    if not is_first:
        return None, []
    noted += dict.fromkeys(warning for result in results for warning in result.warnings)
    validations = [[result.val] for result in results if result.val and folds.decision.target]
    if validations:
        records = [pooled_calls(data.index, own, "mean")["record"] for own in validations]
        noted += folds.decision.warnings(records)
    training = Training(
        folds.fitter.device_name, noted, folds.member_shares, folds.init_tensors, folds.reads_signal
    )
    return writer.finish(results, overrides, training), noted


def data_module(settings: Settings) -> EmgDataModule:
    cohort = dict(settings["data"])
    classes = cohort.pop("classes", None)
    where = cohort.pop("where", None)
    if (by := str(settings["split"]["by"])).casefold() not in (*KINDS, "cohort", *DETAILS):
        cohort = _keeping_column(cohort, by)
    test_cohort = dict(settings["test_data"] or {})
    test_where = test_cohort.pop("where", None)
    denoise = settings["denoise"]
    if settings["trust"] is True and "trust" in denoise:
        denoise = denoise | {"trust": True}
    return EmgDataModule(
        cohort,
        test_cohort=test_cohort,
        split=settings["split"],
        preprocess=settings["preprocess"],
        denoise=denoise,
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


def _keeping_column(cohort: Settings, column: str) -> Settings:
    """A cohort's settings, with a manifest's column among those that it keeps."""
    if "cohorts" in cohort:
        parts = {key: _keeping_column(part, column) for key, part in cohort["cohorts"].items()}
        return cohort | {"cohorts": parts}
    if "keep_columns" not in cohort:
        return cohort
    kept = cohort["keep_columns"] or []
    kept = [kept] if isinstance(kept, str) else kept
    return cohort | {"keep_columns": list(dict.fromkeys(map(str.casefold, [*kept, column])))}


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
def without_library_tips() -> Iterator[None]:
    """Hold back Lightning's tips and the libraries' warnings, none of which a user can act on."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(lightning|torch|torchmetrics|sklearn|skops)\b")
        # A run reports an overlap itself.
        warnings.filterwarnings("ignore", message="The model( was trained on|, or a checkpoint)")
        warnings.filterwarnings("ignore", message=r"model\.(encoder gives|weights) ")  # likewise
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
