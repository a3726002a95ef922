"""All the figures of a run, from what its folder holds, and those of several runs."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emgdl.errors import EmgdlError, require
from emgdl.evaluation.compare import counts_declined, tallies_by_stratum
from emgdl.evaluation.run_files import (
    FIGURE_DATA,
    Metrics,
    calls_in,
    is_of_denoiser,
    saved_metrics,
    saved_settings,
    saved_windows,
)
from emgdl.evaluation.stored_runs import StoredRun
from emgdl.evaluation.voting import Calls
from emgdl.reports import figures, overlays, traces
from emgdl.reports.overlays import OneAgainstRest
from emgdl.reports.style import for_print
from emgdl.settings import Settings
from emgdl.utils import storage

_OVERLAYS = (overlays.roc, overlays.precision_recall, overlays.calibration, overlays.decision_curve)


def run_figures(metrics: Metrics, levels: dict[str, Calls], data: Settings) -> dict[str, Figure]:
    """The figures by their names. `data` is the content of the run's figures.json."""
    classes = metrics["classes"]
    drawn = {f"confusion/{k}": figures.confusion_matrix(v, classes, k) for k, v in levels.items()}
    drawn |= {f"roc/{k}": figures.roc(v, classes, k) for k, v in levels.items()}
    for level in ("record", "subject"):
        drawn[f"precision_recall/{level}"] = figures.precision_recall(levels[level], classes, level)
        drawn[f"calibration/{level}"] = figures.calibration(levels[level], level)
        calls = levels[level].answered
        if calls.healthy is not None and (own := OneAgainstRest.of_abnormal(calls)).has_both:
            title = f"Decision curve for abnormal, per {level}"
            drawn[f"decision_curve/{level}"] = overlays.decision_curve({"model": [own]}, title)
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
    file = run / FIGURE_DATA
    try:
        metrics = saved_metrics(run)
        data = json.loads(file.read_text("utf-8")) if file.is_file() else {}
    except (KeyError, ValueError) as error:
        raise EmgdlError(f"The files in {run} are damaged ({error!r}). Repeat the run.") from None
    require(not is_of_denoiser(metrics), f"{run} trained a denoiser. Its figure is in report.html.")
    windows = saved_windows(run, metrics, "test")
    levels = calls_in(windows, metrics["classes"], saved_settings(run)["vote"])
    return _save(run_figures(metrics, levels, data), output, form, overwrite)


def save_overlays(
    recipes: dict[str, list[StoredRun]], output: Path, form: str, *, overwrite: bool
) -> list[Path]:
    """Each kind of curve for each class against the rest, with a line for each run."""
    declines = counts_declined([run for runs in recipes.values() for run in runs])
    drawn = {}
    for level in ("record", "subject"):
        # A recipe without a class keeps its place, and so has one colour in all figures.
        by_class: dict[str, dict[str, list[OneAgainstRest]]]
        by_class = defaultdict(lambda: {name: [] for name in recipes})
        for name, runs in recipes.items():
            ((seeds,),) = tallies_by_stratum([runs], level, True, "test", None, declines).values()
            for calls in (tally.calls for tally in seeds if tally.calls):
                for label, own in _against_rest(calls, runs[0].metrics["classes"]):
                    if own.has_both:
                        by_class[label][name].append(own)
        for number, (label, lines) in enumerate(by_class.items(), 1):
            suffix = label if re.fullmatch("[a-z]{1,40}", label) else f"class_{number}"
            for kind in _OVERLAYS:
                title = f"{label}, per {level}"
                drawn[f"{kind.__name__}_{level}_{suffix}"] = kind(lines, title)
    require(drawn, "Each of these runs was tested on one class, so there is no curve to draw.")
    return _save(drawn, output, form, overwrite)


def _against_rest(calls: Calls, classes: Sequence[str]) -> Iterator[tuple[str, OneAgainstRest]]:
    if calls.healthy is not None:
        yield "abnormal", OneAgainstRest.of_abnormal(calls)
    if calls.healthy is None or len(classes) > 2:
        for k, name in enumerate(classes):
            if k != calls.healthy:
                label = f"class {name}" if name == "abnormal" else name
                yield label, OneAgainstRest.of_class(calls, k)


def _save(drawn: dict[str, Figure], output: Path, form: str, overwrite: bool) -> list[Path]:
    files = [output / f"{name.replace('/', '_')}.{form}" for name in drawn]
    storage.check_outputs(*files, overwrite=overwrite)
    pairs = zip(files, drawn.values(), strict=True)
    storage.write_all({path: for_print(figure, path) for path, figure in pairs})
    return files
