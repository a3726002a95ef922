"""The pictures of a finished run or fold, for its report and for TensorBoard."""

import numpy as np
from matplotlib.figure import Figure

from emgdl.data.datamodule import EmgDataModule
from emgdl.dsp.filters import resample
from emgdl.evaluation.voting import Calls
from emgdl.reports import figures, traces
from emgdl.training.fold import FoldResult

EXAMPLE_S = 0.25


def of_calls(levels: dict[str, Calls], classes: list[str]) -> dict[str, Figure]:
    drawn = {f"confusion/{k}": figures.confusion_matrix(v, classes, k) for k, v in levels.items()}
    drawn |= {f"roc/{k}": figures.roc(v, classes, k) for k, v in levels.items() if k != "subject"}
    if len(levels) > 1:
        drawn["calibration/record"] = figures.calibration(levels["record"])
        drawn["coverage/record"] = figures.coverage(levels["record"])
    return drawn


def of_fitting(folds: list[FoldResult], feature_names: list[str]) -> dict[str, Figure]:
    drawn = {}
    if len(folds[0].history) > 1:
        drawn["learning"] = figures.learning_curves([fold.history for fold in folds])
    importances = [fold.importance.numpy() for fold in folds if fold.importance is not None]
    if importances:
        drawn["importance"] = figures.importance(np.mean(importances, axis=0), feature_names)
    return drawn


def of_signals(data: EmgDataModule) -> dict[str, Figure]:
    """The middle of each class's first record, before and after cleaning."""
    pairs, fs = {}, data.pipeline.fs
    for name, i in data.index.windows.groupby("class")["span"].first().items():
        span, clean = data.index.spans[i], data.cache.signals[i]
        raw = resample(data.cache.raw(span), span.info.fs, fs)
        shown = slice(len(clean) // 2, len(clean) // 2 + round(EXAMPLE_S * fs))
        pairs[name] = raw[shown].numpy(), clean[shown].numpy()
    return {"signals/raw_and_denoised": traces.signals(pairs, fs)}
