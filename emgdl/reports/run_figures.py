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
    saved_metrics,
    saved_settings,
    saved_windows,
)
from emgdl.evaluation.voting import Calls
from emgdl.reports import figures, traces
from emgdl.reports.style import save_picture
from emgdl.settings import Settings
from emgdl.utils import storage


def run_figures(metrics: Metrics, levels: dict[str, Calls], data: Settings) -> dict[str, Figure]:
    """The figures by their names. `data` is the content of the run's figures.json."""
    classes = metrics["classes"]
    drawn = {f"confusion/{k}": figures.confusion_matrix(v, classes, k) for k, v in levels.items()}
    drawn |= {f"roc/{k}": figures.roc(v, classes, k) for k, v in levels.items() if k != "subject"}
    drawn["calibration/record"] = figures.calibration(levels["record"])
    drawn["coverage/record"] = figures.coverage(levels["record"])
    if signals := data.get("signals"):
        pairs = {name: (np.array(raw), np.array(clean)) for name, (raw, clean) in signals.items()}
        drawn["signals/raw_and_denoised"] = traces.signals(pairs, data["fs"])
    if len(metrics["folds"][0]["history"]) > 1:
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
    windows = saved_windows(run, metrics, "test")
    levels = calls_in(windows, metrics["classes"], saved_settings(run)["vote"])
    drawn = run_figures(metrics, levels, data)
    files = [output / f"{name.replace('/', '_')}.{form}" for name in drawn]
    storage.check_outputs(*files, overwrite=overwrite)
    for path, figure in zip(files, drawn.values(), strict=True):
        save_picture(figure, path)
    return files
