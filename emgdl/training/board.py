"""What TensorBoard shows of a finished run or fold. The curves are logged during training."""

from pathlib import Path

from lightning.pytorch.loggers import TensorBoardLogger

from emgdl.dsp.filters import resample
from emgdl.evaluation import figures, traces
from emgdl.evaluation.style import Figure
from emgdl.evaluation.voting import LEVELS, Calls
from emgdl.settings import Settings, flatten
from emgdl.training.job import Job

EXAMPLE_S = 0.25


def pictures(job: Job, levels: dict[str, Calls]) -> dict[str, Figure]:
    classes = job.corpus.classes
    drawn = {f"confusion/{k}": figures.confusion_matrix(v, classes, k) for k, v in levels.items()}
    return drawn | {f"roc/{k}": figures.roc(v, classes, k) for k, v in levels.items()}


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
    names = ("accuracy", "balanced_accuracy", "macro_f1")
    results = {f"test/{level}/{name}": scores[level][name] for level in LEVELS for name in names}
    # The HPARAMS tab shows only the metrics that are registered with the hyperparameters.
    logger.log_hyperparams(dict(flatten(job.settings)), results)
    for tag, figure in drawn.items():
        logger.experiment.add_figure(tag, figure, close=False)
    logger.experiment.add_text("data", " ".join([f"    {job.corpus.name}.", *job.corpus.warnings]))
    logger.finalize("success")
