"""All the figures of a run, from what its folder holds."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgdl.errors import EmgdlError, require
from emgdl.evaluation.run_files import (
    FIGURE_DATA,
    METRICS,
    Metrics,
    calls_in,
    is_of_denoiser,
    saved_metrics,
    saved_settings,
    saved_windows,
)
from emgdl.evaluation.voting import Calls
from emgdl.reports import figures, traces
from emgdl.reports.style import for_print
from emgdl.settings import Settings
from emgdl.utils import storage


def run_figures(metrics: Metrics, levels: dict[str, Calls], data: Settings) -> dict[str, Figure]:
    """The figures by their names. `data` is the content of the run's figures.json."""
    classes = metrics["classes"]
    drawn = {f"confusion/{k}": figures.confusion_matrix(v, classes, k) for k, v in levels.items()}
    drawn |= {f"roc/{k}": figures.roc(v, classes, k) for k, v in levels.items()}
    for level in ("record", "subject"):
        drawn[f"precision_recall/{level}"] = figures.precision_recall(levels[level], classes, level)
        drawn[f"calibration/{level}"] = figures.calibration(levels[level], level)
    drawn["coverage/record"] = figures.coverage(levels["record"])
    if signals := data.get("signals"):
        pairs = {name: (np.array(raw), np.array(clean)) for name, (raw, clean) in signals.items()}
        drawn["signals/raw_and_denoised"] = traces.signals(pairs, data["fs"])
    if metrics["folds"] and len(metrics["folds"][0]["history"]) > 1:
        drawn["learning"] = figures.learning_curves([fold["history"] for fold in metrics["folds"]])
    if importance := data.get("importance"):
        drawn["importance"] = figures.importance(np.array(importance), data["features"])
    return drawn


def save_figures(run: Path, output: Path, form: str, *, overwrite: bool) -> list[Path]:
    require(
        (run / METRICS).is_file(),
        f"{run} holds no finished run. Name the folder that has {METRICS}.",
    )
    file = run / FIGURE_DATA
    try:
        metrics = saved_metrics(run)
        data = json.loads(file.read_text("utf-8")) if file.is_file() else {}
    except (KeyError, ValueError) as error:
        raise EmgdlError(f"The files in {run} are damaged ({error!r}). Repeat the run.") from None
    require(not is_of_denoiser(metrics), f"{run} trained a denoiser. Its figure is in report.html.")
    windows = saved_windows(run, metrics, "test")
    levels = calls_in(windows, metrics["classes"], saved_settings(run)["vote"])
    drawn = run_figures(metrics, levels, data)
    files = [output / f"{name.replace('/', '_')}.{form}" for name in drawn]
    storage.check_outputs(*files, overwrite=overwrite)
    pairs = zip(files, drawn.values(), strict=True)
    storage.write_all({path: for_print(figure, path) for path, figure in pairs})
    return files
