"""The pictures of a finished run or fold, and putting them and its results into TensorBoard."""

from pathlib import Path

import numpy as np
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure

from emgdl.dsp.filters import resample
from emgdl.evaluation import figures, traces
from emgdl.evaluation.intervals import HEADLINE
from emgdl.evaluation.voting import LEVELS, Calls
from emgdl.settings import Settings, flatten
from emgdl.training.job import Job

EXAMPLE_S = 0.25


def pictures(job: Job, levels: dict[str, Calls]) -> dict[str, Figure]:
    classes = job.corpus.classes
    drawn = {f"confusion/{k}": figures.confusion_matrix(v, classes, k) for k, v in levels.items()}
    drawn |= {f"roc/{k}": figures.roc(v, classes, k) for k, v in levels.items() if k != "subject"}
    if len(levels) > 1:
        drawn["calibration/record"] = figures.calibration(levels["record"])
        drawn["coverage/record"] = figures.coverage(levels["record"])
    return drawn


def fitting(job: Job, folds: list[Settings]) -> dict[str, Figure]:
    drawn = {}
    if len(folds[0]["history"]) > 1:
        drawn["learning"] = figures.learning_curves([fold["history"] for fold in folds])
    if folds[0]["importance"] is not None:
        mean = np.mean([fold["importance"].numpy() for fold in folds], axis=0)
        drawn["importance"] = figures.importance(mean, job.chain.features.names)
    return drawn


def examples(job: Job) -> dict[str, Figure]:
    """The middle of each class's first record, before and after cleaning."""
    pairs, fs = {}, job.chain.fs
    for name, index in job.corpus.windows.groupby("class")["span"].first().items():
        span, clean = job.corpus.spans[index], job.store.signal(index)
        raw = resample(job.store.raw(span), span.entry.fs, fs)
        shown = slice(len(clean) // 2, len(clean) // 2 + round(EXAMPLE_S * fs))
        pairs[name] = raw[shown].numpy(), clean[shown].numpy()
    return {"signals/raw_and_denoised": traces.signals(pairs, fs)}


def write(job: Job, folder: Path, scores: Settings, drawn: dict[str, Figure]) -> None:
    logger = TensorBoardLogger(folder, "", "", default_hp_metric=False)
    results = {f"test/{level}/{name}": scores[level][name] for level in LEVELS for name in HEADLINE}
    # The HPARAMS tab shows only the metrics that are registered with the hyperparameters.
    logger.log_hyperparams(dict(flatten(job.settings)), results)
    for tag, figure in drawn.items():
        logger.experiment.add_figure(tag, figure, close=False)
    logger.experiment.add_text("data", " ".join([f"    {job.corpus.name}.", *job.corpus.warnings]))
    logger.finalize("success")
