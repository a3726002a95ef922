"""Writing the files of a run folder, which docs/training.md describes."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tensorboard.compat.proto.summary_pb2 import Summary

from emgdl.checkpoint.format import Checkpoint
from emgdl.data.datamodule import EmgDataModule
from emgdl.data.splits import TRAIN, VAL
from emgdl.evaluation.run_files import FIGURE_DATA, METRICS, PREDICTIONS, Metrics
from emgdl.evaluation.tally import HEADLINE
from emgdl.evaluation.voting import LEVELS
from emgdl.reports.run_figures import run_figures
from emgdl.reports.run_page import run_report
from emgdl.reports.style import rendered
from emgdl.reports.tables import to_csv
from emgdl.settings import Settings, flatten
from emgdl.training import hparams, labels, pictures
from emgdl.training.fold import FoldResult, WindowProbabilities
from emgdl.training.metrics import pooled_calls, scores_of
from emgdl.training.run_folder import fold_folder
from emgdl.training.trainers import TrainerFactory
from emgdl.utils import storage


class ResultWriter:
    def __init__(
        self,
        settings: Settings,
        data: EmgDataModule,
        trainers: TrainerFactory,
        init: Checkpoint | None,
    ) -> None:
        self.settings, self.data, self.vote = settings, data, settings["vote"]
        self.folder, self.loggers, self.init = trainers.folder, trainers.loggers, init
        self.events = trainers.events

    def write_fold(self, fold: int, result: FoldResult) -> None:
        folder = fold_folder(self.folder, fold, self.data.split.folds)
        if folder == self.folder:
            return
        self._checkpoint({fold: result}).save(folder / "model.ckpt")
        levels = pooled_calls(self.data.index, [result.test], self.vote)
        scores = scores_of(levels, self.data.classes)
        self._log(folder, scores)
        for logger in self.events.loggers:
            with self.events.writer(logger) as writer:
                for name in HEADLINE:
                    writer.add_scalar(f"test_by_fold/record/{name}", scores["record"][name], fold)

    def write_run(self, folds: list[FoldResult], metrics: Metrics, reads_signal: bool) -> None:
        data, folder = self.data, self.folder
        self._checkpoint(dict(enumerate(folds))).save(folder / "model.ckpt")
        for part, name in PREDICTIONS.items():
            scored = {k: fold.test if part == "test" else fold.val for k, fold in enumerate(folds)}
            if any(scored.values()):
                storage.write(folder / name, to_csv(self._predictions(scored)))
        storage.write(folder / "split.csv", to_csv(data.index.split_table()))
        levels = pooled_calls(data.index, [fold.test for fold in folds], self.vote)
        figure_data = pictures.figure_data(data, folds)
        storage.write(folder / FIGURE_DATA, json.dumps(figure_data))
        drawn = run_figures(metrics, levels, figure_data)
        pngs = {name: rendered(figure) for name, figure in drawn.items()}  # once, as it is slow
        storage.write(folder / "report.html", run_report(metrics, self.settings, levels, pngs))
        self._log(folder, metrics)
        if self.events.loggers:
            pngs["signals/windows"] = rendered(pictures.of_windows(data, augmented=reads_signal))
            self._write_events(metrics, pngs, folds[0].peak_lr)
        storage.write_json(folder / METRICS, metrics)  # last, as it marks the run as finished

    def _checkpoint(self, folds: dict[int, FoldResult]) -> Checkpoint:
        seen = np.concatenate(
            [self.data.index.rows(fold, TRAIN, VAL, copies=True) for fold in folds]
        )
        description = Checkpoint.describing(self.data, seen, self.settings, self.init)
        return replace(description, members=[fold.weights for fold in folds.values()])

    def _predictions(self, scored: dict[int, WindowProbabilities | None]) -> pd.DataFrame:
        tables = []
        for fold, part in scored.items():
            if part is None:
                continue
            windows = self.data.index.windows.iloc[part.row.numpy()]
            table = windows[["subject", "record", "start_s"]]
            table = table.assign(fold=fold, label=windows["class"])
            table[[f"p_{name}" for name in self.data.classes]] = part.probabilities.numpy()
            if self.data.index.is_pooled:
                table["cohort"] = windows["cohort"]
            tables.append(table)
        details = self.data.index.details
        details = details.fillna({name: "" for name in details if name != "age"})
        return pd.concat(tables).sort_index(kind="stable").join(details, on="record")

    def _log(self, folder: Path, scores: Mapping[str, Any]) -> None:
        """To the loggers other than TensorBoard's."""
        for logger in self.loggers(folder):
            if logger not in self.events.loggers:
                logger.log_hyperparams(dict(flatten(self.settings)))
                logger.log_metrics(_test_scores(scores))
                logger.finalize("success")

    def _write_events(self, metrics: Metrics, pngs: dict[str, bytes], lr: float | None) -> None:
        settings = self.settings
        overrides = metrics["overrides"]
        if lr:  # `optimizer.lr` and `init` change it
            settings = settings | {"model": settings["model"] | {"lr": float(f"{lr:.6g}")}}
        first: dict[str, Any] = labels.option_names(self.folder, settings, overrides)
        # TensorBoard opens on five columns, so the seed shares the fifth.
        first["split and seed"] = f"{metrics['split']['by']}, {metrics['seed']}"
        first |= {"split": metrics["split"]["by"], "seed": metrics["seed"]}
        changes = labels.overridden(settings, overrides)
        summaries = hparams.summaries(first, changes, labels.shown_settings(settings))
        scores = _test_scores(metrics) | hparams.final_scores(metrics)
        for logger in self.events.loggers:
            writer = self.events.writer(logger)
            assert writer.file_writer
            for summary in summaries:
                writer.file_writer.add_summary(summary)
            for tag, value in scores.items():
                writer.add_scalar(tag, value, 0)
            for tag, png in pngs.items():
                writer.file_writer.add_summary(_image(tag, png))
            about = [f"    {self.data.selection.name}.", *self.data.index.warnings]
            writer.add_text("data", " ".join(about))
            writer.add_custom_scalars(_charts(self.data.classes))
            logger.hparams = dict(flatten(settings))
            # Lightning wrote it empty during the first fit, and would not replace it.
            Path(logger.log_dir, logger.NAME_HPARAMS_FILE).unlink(missing_ok=True)
            logger.finalize("success")


def _image(tag: str, png: bytes) -> Summary:
    width, height = (int.from_bytes(png[at : at + 4]) for at in (16, 20))  # in its header
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
    return Summary(value=[Summary.Value(tag=tag, image=image)])


def _test_scores(scores: Mapping[str, Any]) -> dict[str, float]:
    return {f"test/{level}/{name}": scores[level][name] for level in LEVELS for name in HEADLINE}


def _charts(classes: list[str]) -> dict[str, Any]:
    """The layout of the Custom Scalars tab, which draws all folds of a score in one chart."""
    scores = ["loss", "record/balanced_accuracy", "record/macro_auroc"]
    scores += [f"record/recall/{name}" for name in classes]
    groups = {
        "Validation": [f"val/{name}" for name in scores],
        "Training": ["step/loss", "step/learning_rate", "train/loss"],
    }
    return {
        title: {tag: ["Multiline", [f"{re.escape(tag)}(/.*)?$"]] for tag in tags}
        for title, tags in groups.items()
    }
