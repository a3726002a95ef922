"""The page that `emgdl predict --report` writes, from which a call can be checked by eye."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from emgdl.dsp.potentials import Potentials
from emgdl.inference.predictor import Prediction, Predictor
from emgdl.quality.measures import assess, describe
from emgdl.quality.screening import SHAPE_FS, SHAPES, potentials_of, typical_shapes
from emgdl.quality.stretches import CONTRACTION, Stretch
from emgdl.recording import Recording
from emgdl.reports.pages import render
from emgdl.reports.style import GREY, INK, canvas, colours, legend, trace

UNITS, OVERLAID, CANDIDATES = 4, 10, 600


def section(predictor: Predictor, recording: Recording, result: Prediction) -> dict[str, Any]:
    longest = max(result.stretches, key=lambda s: (s.used, s.kind == CONTRACTION, s.duration_s))
    signal = torch.from_numpy(recording.signal[slice(*longest.samples(recording.fs))])
    quality = assess(signal, recording.fs)
    facts = {"length": f"{recording.duration_s:.1f} s", "rate": f"{recording.fs:g} Hz"} | describe(
        quality
    )
    parts: dict[str, Any] = {
        "name": recording.name,
        "result": result,
        "quality": [list(facts), list(facts.values())],
    }
    parts |= {
        "trace": _over_time(recording, result, predictor.window_s, longest),
        "potentials": None,
    }
    parts["stretches"] = [["from (s)", "to (s)", "holds", "use"]] + [
        [f"{s.start_s:.2f}", f"{s.stop_s:.2f}", s.kind, s.reason or "It was classified."]
        for s in result.stretches
    ]
    if result.probabilities:
        potentials = potentials_of(signal, recording.fs, quality.mains_hz)
        if potentials.found.any():
            parts["potentials"] = _overlaid(potentials)
            parts["shapes"] = _beside_healthy(
                typical_shapes(potentials, longest.duration_s).tolist(), predictor
            )
    return parts


def prediction_report(
    predictor: Predictor, sections: Sequence[dict[str, Any]], patient: Prediction | None
) -> str:
    palette, trained_on = colours(predictor.classes), predictor.trained_on
    return render(
        "prediction.html",
        sections=sections,
        patient=patient,
        colours=palette,
        trained_on=trained_on,
    )


def _beside_healthy(values: list[float], predictor: Predictor) -> list[list[str]]:
    rows = [["median over potentials", "this recording", "healthy training records, 5–95%", ""]]
    for (name, title), value in zip(SHAPES.items(), values, strict=True):
        low, high = predictor.healthy_ranges.get(name, (np.nan, np.nan))
        verdict = "low" if value < low else "high" if value > high else ""
        rows.append(
            [
                title,
                f"{value:.3g}",
                "unknown" if np.isnan(low) else f"{low:.3g}–{high:.3g}",
                verdict,
            ]
        )
    return rows


def _over_time(recording: Recording, result: Prediction, window_s: float, shown: Stretch) -> Figure:
    rows = 3 if result.probabilities else 2
    figure, (close, whole, *rest) = canvas(8.6, 0.2 + 1.8 * rows, rows=rows)
    first = sum(shown.samples(recording.fs)) // 2
    detail = recording.signal[first : first + max(2, round(0.3 * recording.fs))]
    close.plot(np.arange(len(detail)) * 1000 / recording.fs, detail, color=INK, linewidth=0.7)
    close.set(xlabel=f"time from {first / recording.fs:.1f} s (ms)", ylabel="mV", xmargin=0)
    whole.plot(*trace(recording.signal, recording.fs), color=INK, linewidth=0.5)
    whole.set(xlabel="time (s)", ylabel="mV", xlim=(0, recording.duration_s))
    for stretch in result.stretches:
        if not stretch.used and len(result.stretches) > 1:
            whole.axvspan(stretch.start_s, stretch.stop_s, color=GREY, alpha=0.4, linewidth=0)
    for axes in rest:
        lines = zip(
            colours(list(result.probabilities)).items(), result.window_probabilities.T, strict=True
        )
        for (name, colour), values in lines:
            axes.plot(result.start_s + window_s / 2, values, ".-", color=colour, label=name)
        axes.set(xlabel="time (s)", ylabel="probability", xlim=whole.get_xlim(), ylim=(0, 1.03))
        legend(axes, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3)
    return figure


def _overlaid(potentials: Potentials) -> Figure:
    """The tightest groups of like potentials among the taller half, each likely one motor unit."""
    waves = potentials.waves[potentials.found][:CANDIDATES]
    waves = waves[waves.norm(dim=-1) >= waves.norm(dim=-1).median()]
    distances = torch.cdist(waves, waves) / waves.norm(dim=-1, keepdim=True)
    nearest, twins = distances.topk(min(OVERLAID, len(waves)), largest=False)
    groups: list[int] = []
    for k in nearest[:, -1].argsort().tolist():
        if len(groups) < UNITS and all(distances[other, k] > 0.7 for other in groups):
            groups.append(k)
    figure, grid = canvas(2.15 * len(groups) + 0.3, 2.5, columns=len(groups))
    time_ms = (np.arange(waves.shape[-1]) - waves.shape[-1] // 2) * 1000 / SHAPE_FS
    for axes, k in zip(grid, groups, strict=True):
        axes.sharey(grid[0])
        axes.plot(time_ms, waves[twins[k]].T, color=GREY, linewidth=0.6)
        axes.plot(time_ms, waves[twins[k]].mean(dim=0), color=INK, linewidth=1.3)
        axes.set(xlabel="time (ms)", ylabel="mV")
        axes.label_outer()
    return figure
