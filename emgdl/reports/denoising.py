"""What a run of `task=denoise` prints, draws and reports."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emgdl.reports.pages import render
from emgdl.reports.shell import command, repeating
from emgdl.reports.style import GREY, INK, canvas
from emgdl.reports.tables import aligned
from emgdl.reports.traces import typical_start

EXAMPLE_S = 0.12
METHOD = "The noise is simulated, at 0, 5 or 10 dB. Brackets hold 95% intervals over subjects."


def gain_rows(scores: Mapping[str, Any]) -> list[list[str]]:
    rows = [["noise", "gain (dB)", "gcd's (dB)", "difference (dB)"]]
    for kind, own in {**scores["by_noise"], "mean": scores}.items():
        bounds = " ({:+.2f} to {:+.2f})".format(*own["interval"]) if own["interval"] else ""
        difference = f"{own['gain_over_gcd_db']:+.2f}{bounds}"
        rows.append([kind, f"{own['gain_db']:.2f}", f"{own['gcd_gain_db']:.2f}", difference])
    return rows


def denoising_summary(metrics: Mapping[str, Any], folder: Path) -> str:
    data = metrics["data"]
    return "\n".join(
        [
            f"Data     {data['name']}: {data['subjects']} subjects, {data['records']} records",
            f"Split    by subject, seed {metrics['split']['seed']}",
            f"Device   {metrics['device']}\n",
            aligned(gain_rows(metrics["test"])),
            f"{len(metrics['test']['by_subject'])} test subjects. {METHOD}\n",
            *(f"Warning  {warning}" for warning in metrics["warnings"]),
            *(f"Skipped  {cause}" for cause in list(data["skipped"].values())[:10]),
            f"Run      {folder} (open report.html)",
            f"Inspect  {command('tensorboard', '--logdir', folder)}",
            f"Use      emgdl train denoise=gcd_net {command(f'denoise.weights={folder}')}",
        ]
    )


def denoising_report(metrics: Mapping[str, Any], traces: bytes, config_folders: list[str]) -> str:
    rows = gain_rows(metrics["test"])
    repeat = repeating(metrics["overrides"], config_folders)
    return render(
        "denoising.html", m=metrics, rows=rows, method=METHOD, traces=traces, command=repeat
    )


def example_traces(
    clean: np.ndarray, signals: Mapping[str, np.ndarray], kinds: Sequence[str], fs: float
) -> Figure:
    """A row for each kind of noise, and a column for each of the (kinds, time) `signals`."""
    samples = round(EXAMPLE_S * fs)
    start = typical_start(clean, samples)
    shown = slice(start, start + samples)
    time_ms = np.arange(len(clean[shown])) * 1000 / fs
    figure, grid = canvas(9, 1.4 * len(kinds) + 0.5, len(kinds), len(signals))
    for place, axes in enumerate(grid):
        row, column = divmod(place, len(signals))
        name = list(signals)[column]
        axes.plot(time_ms, clean[shown], color=GREY, linewidth=1.6)
        axes.plot(time_ms, signals[name][row, shown], color=INK, linewidth=0.6)
        axes.set(title="" if row else name, xlabel="time (ms)", ylabel=f"{kinds[row]} (SD)")
        axes.sharey(grid[0])
        axes.label_outer()
    return figure
