"""Writing the files of a run folder, which docs/training.md describes."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from tensorboard.compat.proto.summary_pb2 import Summary

from emgdl.checkpoint.format import Checkpoint
from emgdl.data.datamodule import EmgDataModule
from emgdl.data.splits import TRAIN, VAL
from emgdl.evaluation.decision import Decision, OperatingPoint
from emgdl.evaluation.neutral import with_codes
from emgdl.evaluation.run_files import FIGURE_DATA, METRICS, PREDICTIONS, Metrics
from emgdl.evaluation.tally import HEADLINE
from emgdl.evaluation.voting import LEVELS, THRESHOLD
from emgdl.reports.run_figures import run_figures
from emgdl.reports.run_page import run_report
from emgdl.reports.shell import repeating
from emgdl.reports.style import rendered
from emgdl.reports.tables import to_csv
from emgdl.settings import Settings, checked
from emgdl.training import hparams, labels, pictures
from emgdl.training.calibration import Calibration, calibrated, sure_calls
from emgdl.training.fold import FoldResult, WindowProbabilities
from emgdl.training.inputs import records_digest, records_with_windows, split_digest
from emgdl.training.metrics import (
    add_sure_calls,
    add_test_results,
    member_scores,
    pooled_calls,
    run_metrics,
    scores_of,
)
from emgdl.training.run_folder import UNTESTED, fold_folder
from emgdl.training.search import with_choice
from emgdl.training.trainers import TrainerFactory
from emgdl.training.weights_file import without_weights_file
from emgdl.utils import storage


class Training(NamedTuple):
    """What the results say of the training, besides each fold's result."""

    device: str
    warnings: list[str]
    member_shares: dict[str, float]
    init_tensors: dict[str, list[str]] | None
    reads_signal: bool


class ResultWriter:
    def __init__(
        self,
        settings: Settings,
        data: EmgDataModule,
        trainers: TrainerFactory,
        init: Checkpoint | None,
    ) -> None:
        self.settings, self.data, self.vote = settings, data, settings["vote"]
        self.folder = trainers.folder
        self.init = init
        self.trainers = trainers
        self.events = trainers.events
        self.tests: bool = checked("test", settings["test"], bool)

    def write_fold(self, fold: int, result: FoldResult) -> None:
        folder = fold_folder(self.folder, fold, self.data.split.folds)
        if folder == self.folder:
            return
        self._checkpoint({fold: result}).save(folder / "model.ckpt")
        if not self.tests:
            return
        levels = pooled_calls(self.data.index, [result.test], self.vote)
        scores = scores_of(levels, self.data.classes)
        _log_elsewhere(self.settings, self.trainers, folder, _test_scores(scores))
        for logger in self.events.loggers:
            with self.events.writer(logger) as writer:
                for name in HEADLINE:
                    writer.add_scalar(f"test_by_fold/record/{name}", scores["record"][name], fold)

    def finish(self, folds: list[FoldResult], overrides: list[str], training: Training) -> Metrics:
        """Calibrate and score the folds, and write the run's files."""
        data = self.data
        calibration = calibrated(data, folds, self.settings | {"test": self.tests})
        folds = calibration.folds
        metrics = run_metrics(data, folds, self.vote, overrides, training.device)
        metrics["warnings"] += training.warnings
        if members := member_scores(data.index, folds, training.member_shares, self.vote):
            metrics["members"] = members
        metrics["data"]["records_digest"] = records_digest(records_with_windows(data.index))
        metrics["init"] = training.init_tensors
        metrics["decision"] = cast(Any, self.operating_point(folds))
        if self.tests:
            add_test_results(metrics, data, folds, self.vote)
            add_sure_calls(metrics, sure_calls(data.index, calibration, self.settings))
        else:
            metrics["untested"] = split_digest(data.index)
            metrics["participants"].pop("test", None)
            for k, fold in enumerate(folds):  # its weights are in the checkpoint
                replace(fold, weights={}).save(fold_folder(self.folder, k, len(folds)) / UNTESTED)
        self.write_run(calibration, metrics, training.reads_signal)
        return metrics

    def write_run(self, calibration: Calibration, metrics: Metrics, reads_signal: bool) -> None:
        data, folder, folds = self.data, self.folder, calibration.folds
        for k, (fold, limits) in enumerate(zip(folds, calibration.fold_limits, strict=True)):
            if len(folds) > 1 and (limits or not fold.val):  # it was saved before calibration
                own = replace(self._checkpoint({k: fold}), limits=limits)
                own.save(fold_folder(folder, k, len(folds)) / "model.ckpt")
        whole = self._checkpoint(dict(enumerate(folds)))
        whole = replace(whole, members=calibration.members, limits=calibration.limits)
        whole.save(folder / "model.ckpt")
        for part, name in PREDICTIONS.items():
            scored = {k: fold.test if part == "test" else fold.val for k, fold in enumerate(folds)}
            if any(scored.values()) and (self.tests or part == "val"):
                storage.write(folder / name, to_csv(self._predictions(scored)))
        public = [info.record.name for info in data.index.records if info.record.public_id]
        split = with_codes(data.index.split_table(), public)
        storage.write(folder / "split.csv", to_csv(split))
        reported = [fold.test if self.tests else fold.val for fold in folds]
        levels = pooled_calls(data.index, [part for part in reported if part], self.vote)
        # Its example signals may be those of test records.
        figure_data = pictures.figure_data(data, folds) if self.tests else {}
        storage.write(folder / FIGURE_DATA, json.dumps(figure_data))
        drawn = run_figures(metrics, levels, figure_data)
        pngs = {name: rendered(figure) for name, figure in drawn.items()}  # once, as it is slow
        model = with_choice(self.settings, folds[0].choice)["model"]
        named = model.get("estimator") or model.get("encoder") or model
        title = str((named if isinstance(named, dict) else model)["_target_"]).rpartition(".")[2]
        title = " + ".join([title, *list(metrics.get("members", ()))[1:]])
        repeat = repeating(metrics["overrides"], labels.config_folders(folder))
        page = run_report(metrics, title, levels, pngs, repeat, split)
        storage.write(folder / "report.html", page)
        if self.events.loggers:
            pngs["signals/windows"] = rendered(pictures.of_windows(data, augmented=reads_signal))
        scores = (_test_scores(metrics) if self.tests else {}) | hparams.final_scores(metrics)
        charts = _charts(data.classes, metrics.get("members", ()))
        shown = hparams.SCORES, pngs, self._about_the_data(), charts
        log_results(self.settings, self.trainers, metrics, scores, *shown, folds[0].peak_lr)
        storage.write_json(folder / METRICS, metrics)  # last, as it marks the run as finished

    def _checkpoint(self, folds: dict[int, FoldResult]) -> Checkpoint:
        seen = np.concatenate(
            [self.data.index.rows(fold, TRAIN, VAL, copies=True) for fold in folds]
        )
        settings = without_weights_file(self.settings)
        chosen = [with_choice(settings, fold.choice) for fold in folds.values()]
        description = Checkpoint.describing(self.data, seen, chosen[0], self.init)
        if any(own != chosen[0] for own in chosen):
            each = [Checkpoint.describing(self.data, seen, own, None) for own in chosen]
            description = replace(description, member_models=[c.settings["model"] for c in each])
        members = [fold.weights for fold in folds.values()]
        return replace(description, members=members, decision=self.operating_point(folds.values()))

    def operating_point(self, folds: Iterable[FoldResult]) -> OperatingPoint | None:
        """The folds' models are averaged, and so are their thresholds."""
        thresholds = [fold.test.threshold for fold in folds if fold.test.threshold is not None]
        return (
            Decision(**self.settings["decision"]).point(fmean(thresholds)) if thresholds else None
        )

    def _predictions(self, scored: dict[int, WindowProbabilities | None]) -> pd.DataFrame:
        tables = []
        for fold, part in scored.items():
            if part is None:
                continue
            windows = self.data.index.windows.iloc[part.row.numpy()]
            table = windows[["subject", "record", "start_s"]]
            table = table.assign(fold=fold, label=windows["class"])
            table[[f"p_{name}" for name in self.data.classes]] = part.probabilities.numpy()
            if part.threshold is not None:
                table[THRESHOLD] = part.threshold
            if self.data.index.is_pooled:
                table["cohort"] = windows["cohort"]
            tables.append(table)
        details = self.data.index.details
        details = details.fillna({name: "" for name in details if name != "age"})
        return pd.concat(tables).sort_index(kind="stable").join(details, on="record")

    def _about_the_data(self) -> str:
        """The warnings on a laboratory's own records name its files and people."""
        index = self.data.index
        warnings = index.warnings
        if index.data_warnings and not all(info.record.public_id for info in index.records):
            warnings = [index.split_warning or "", "The report has warnings on the data."]
        return " ".join([f"{self.data.selection.shared_name}.", *warnings])


def log_results(
    settings: Settings,
    trainers: TrainerFactory,
    metrics: Metrics,
    scores: dict[str, float],
    columns: list[str],
    pngs: dict[str, bytes],
    about: str,
    charts: dict[str, Any],
    lr: float | None,
) -> None:
    """Give every logger a finished run's scores. TensorBoard lists those in `columns`."""
    tested = {tag: value for tag, value in scores.items() if tag.startswith("test/")}
    _log_elsewhere(settings, trainers, trainers.folder, tested)
    if not trainers.events.loggers:
        return
    overrides = metrics["overrides"]
    if lr:  # the rate that was used, which `init` lowers
        settings = settings | {"model": settings["model"] | {"lr": float(f"{lr:.6g}")}}
    first: dict[str, Any] = labels.option_names(trainers.folder, settings, overrides)
    # TensorBoard opens on five columns, so the seed shares the fifth.
    first["split and seed"] = f"{metrics['split']['by']}, {metrics['seed']}"
    first |= {"split": metrics["split"]["by"], "seed": metrics["seed"]}
    changes = labels.overridden(settings, overrides)
    summaries = hparams.summaries(first, changes, labels.shown_settings(settings), columns)
    for logger in trainers.events.loggers:
        writer = trainers.events.writer(logger)
        assert writer.file_writer
        for summary in summaries:
            writer.file_writer.add_summary(summary)
        for tag, value in scores.items():
            writer.add_scalar(tag, value, 0)
        for tag, png in pngs.items():
            writer.file_writer.add_summary(_image(tag, png))
        writer.add_text("data", f"    {about}")
        writer.add_custom_scalars(charts)
        logger.hparams = labels.shown_settings(settings)
        # Lightning wrote it empty during the first fit, and would not replace it.
        Path(logger.log_dir, logger.NAME_HPARAMS_FILE).unlink(missing_ok=True)
        logger.finalize("success")


def _log_elsewhere(
    settings: Settings, trainers: TrainerFactory, folder: Path, scores: dict[str, float]
) -> None:
    """To the loggers other than TensorBoard's."""
    for logger in trainers.loggers(folder):
        if logger not in trainers.events.loggers:
            logger.log_hyperparams(labels.shown_settings(settings))
            logger.log_metrics(scores)
            logger.finalize("success")


def _image(tag: str, png: bytes) -> Summary:
    width, height = (int.from_bytes(png[at : at + 4]) for at in (16, 20))  # in its header
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
    return Summary(value=[Summary.Value(tag=tag, image=image)])


def _test_scores(scores: Mapping[str, Any]) -> dict[str, float]:
    own = {f"test/{level}/{name}": scores[level][name] for level in LEVELS for name in HEADLINE}
    return own | {
        f"test/members/{member}/record/{name}": of_member["record"][name]
        for member, of_member in scores.get("members", {}).items()
        for name in HEADLINE
    }


def _charts(classes: list[str], members: Iterable[str]) -> dict[str, Any]:
    """The layout of the Custom Scalars tab, which draws all folds of a score in one chart."""
    scores = ["loss", "record/balanced_accuracy", "record/macro_auroc"]
    scores += [f"record/recall/{name}" for name in classes]
    scores += [f"members/{name}/record/balanced_accuracy" for name in members]
    groups = {
        "Validation": [f"val/{name}" for name in scores],
        "Training": ["step/loss", "step/learning_rate", "train/loss"],
    }
    return {
        title: {tag: ["Multiline", [f"{re.escape(tag)}(/.*)?$"]] for tag in tags}
        for title, tags in groups.items()
    }
