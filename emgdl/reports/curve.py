"""A comparison's scores over a numeric setting, such as a learning curve."""

import math
from collections import defaultdict

from matplotlib.figure import Figure

from emgdl.errors import require
from emgdl.evaluation.compare import Comparison
from emgdl.reports.style import COLUMN, INK, canvas, colours, legend_below, literal

AXES = {"split.train_subjects": "people in training and validation"}


def number_in(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def numeric_factor(comparison: Comparison) -> str | None:
    """The setting with the most numeric values, if any has two."""
    values = defaultdict(set)
    for entry in comparison.entries:
        for name, text in entry.factors.items():
            if name != comparison.by and number_in(text) is not None:
                values[name].add(number_in(text))
    varied = [name for name in values if len(values[name]) > 1]
    return max(varied, key=lambda name: len(values[name]), default=None)


def curve(comparison: Comparison) -> Figure:
    """A line with 95% intervals for each combination of the other settings."""
    factor = numeric_factor(comparison)
    require(
        factor,
        "These runs differ in no numeric setting, so there is no curve to draw. Sweep over one, "
        "such as split.train_subjects=6,12,24,48.",
    )
    assert factor
    lines = defaultdict(list)
    for entry in comparison.entries:
        others = ", ".join(text for name, text in entry.factors.items() if name != factor)
        if (x := number_in(entry.factors[factor])) is not None:
            lines[others].append((x, entry.score, *(entry.interval or (math.nan, math.nan))))
    figure, (axes,) = canvas(COLUMN, 2.9 + 0.2 * (len(lines) // 2))
    for name, colour in colours(sorted(lines)).items():
        xs, scores, lows, highs = zip(*sorted(lines[name]), strict=True)
        colour = colour if name else INK
        axes.plot(xs, scores, "o-", color=colour, markersize=4, label=name or None)
        axes.fill_between(xs, lows, highs, color=colour, alpha=0.15, linewidth=0)
    ticks = sorted({point[0] for points in lines.values() for point in points})
    if ticks[0] > 0 and ticks[-1] >= 8 * ticks[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(ticks) <= 8:
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(
        xlabel=literal(AXES.get(factor, factor), 40), ylabel=literal(comparison.measure.title, 44)
    )
    legend_below(figure, axes)
    return figure
