"""What the figures of a finished run take from its data."""

import numpy as np
import torch
from lightning.pytorch.utilities.seed import isolate_rng
from matplotlib.figure import Figure

from emgdl.data.batches import WindowDataset
from emgdl.data.datamodule import EmgDataModule
from emgdl.dsp.filters import resample
from emgdl.quality.screening import fault_of
from emgdl.reports.style import canvas, colours, literal
from emgdl.reports.traces import typical_start
from emgdl.settings import Settings
from emgdl.training.fold import FoldResult

EXAMPLE_S = 0.25


def figure_data(data: EmgDataModule, folds: list[FoldResult]) -> Settings:
    """What the figures show besides the scores: the features' importance, and example signals.

    An example is a typical stretch of a class's typical record, before and after cleaning.
    """
    signals = {}
    fs = data.pipeline.fs
    samples = round(EXAMPLE_S * fs)
    for name, spans in data.index.own_windows.groupby("class")["span"].unique().items():
        i = _typical_span(data, spans.tolist())
        span = data.index.spans[i]
        clean = data.cache.signals[i]
        raw = resample(data.cache.raw(span), span.info.fs, fs)
        start = typical_start(clean.numpy(), samples)
        shown = slice(start, start + samples)
        raw = raw - (raw[shown] - clean[shown]).median()  # an offset would flatten both traces
        signals[name] = [[float(f"{v:.4g}") for v in x[shown].tolist()] for x in (raw, clean)]
    importances = [fold.importance.numpy() for fold in folds if fold.importance is not None]
    return {
        "fs": fs,
        "signals": signals,
        "features": data.pipeline.features.names,
        "importance": np.mean(importances, axis=0).tolist() if importances else None,
    }


def _typical_span(data: EmgDataModule, spans: list[int]) -> int:
    """The one of median size among those with steady firing and no dropout."""
    qualities = data.quality.qualities
    sound = [i for i in spans if not (fault_of(qualities[i]) or qualities[i].flat)] or spans
    return sorted(sound, key=lambda i: qualities[i].rms_mv)[len(sound) // 2]


def of_windows(data: EmgDataModule, *, augmented: bool) -> Figure:
    """A training window of each class: as recorded, denoised, and augmented if the model's are."""
    data = data.for_fold(0, data.seed)
    pipeline = data.pipeline
    table = data.index.windows.iloc[data.rows("train")]
    by_class = table[~table["copy"]].groupby("label")["window"]
    rows = by_class.agg(lambda rows: rows.iloc[len(rows) // 2]).to_numpy()
    batch = WindowDataset(data.index.windows, data.cache, with_signal=True)[rows]
    recorded = []
    for i, start in data.index.windows[["span", "start"]].to_numpy()[rows]:
        span = data.index.spans[i]
        raw = resample(data.cache.raw(span), span.info.fs, pipeline.fs)
        recorded.append(raw[start : start + pipeline.window_span_samples : pipeline.stride])
    stages = {"as recorded": recorded, "filtered and denoised": list(batch.signal.clone())}
    if augmented:
        with isolate_rng(), torch.no_grad():
            torch.manual_seed(data.seed)
            data.train_dataloader()  # which prepares the windows that augmentation adds
            stages["augmented"] = list(data.augmented(batch))
    figure, grid = canvas(3.6 * len(stages), 1.5 * len(rows) + 0.6, len(rows), len(stages))
    for k, label in enumerate(batch.label):
        name = data.classes[label]
        line = grid[k * len(stages) : (k + 1) * len(stages)]
        for axes, (stage, windows) in zip(line, stages.items(), strict=True):
            time_ms = np.arange(len(windows[k])) * 1000 * pipeline.stride / pipeline.fs
            axes.plot(time_ms, windows[k].numpy(), color=colours(data.classes)[name], linewidth=0.6)
            axes.set(title="" if k else stage, xlabel="time (ms)" if k == len(rows) - 1 else "")
        line[0].set_ylabel(f"{literal(name)} (mV)")
    return figure
