"""The curves of one class against the rest, for one run or for several in one figure."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgdl.evaluation.probabilities import curves, net_benefit
from emgdl.evaluation.voting import Calls
from emgdl.reports.style import COLUMN, GREY, INK, canvas, colours, legend_below, literal

THRESHOLDS = np.arange(100) / 100
DOTTED: Any = {"color": GREY, "linestyle": ":", "linewidth": 1}
POINT: Any = {"marker": "o", "markersize": 5, "markeredgecolor": "white", "zorder": 3}
_LONGEST_LABEL = 48  # characters, which fill a column


class OneAgainstRest(NamedTuple):
    """The answered calls of one run, as two classes."""

    score: np.ndarray
    truth: np.ndarray
    called: np.ndarray
    threshold: float | None = None  # of the score, if the run set one

    @classmethod
    def of_class(cls, calls: Calls, k: int) -> "OneAgainstRest":
        return cls(calls.probabilities[:, k], calls.label == k, calls.call == k)

    @classmethod
    def of_abnormal(cls, calls: Calls) -> "OneAgainstRest":
        healthy, no_call = calls.healthy, calls.probabilities.shape[1]
        called = (calls.call != healthy) & (calls.call != no_call)
        threshold = None if calls.threshold is None else float(calls.threshold.mean())
        return cls(1 - calls.probabilities[:, healthy], calls.label != healthy, called, threshold)

    @property
    def has_both(self) -> bool:
        return bool(self.truth.any() and not self.truth.all())


Recipes = Mapping[str, Sequence[OneAgainstRest]]  # each one's seeds, by its name


def draw_roc(axes: Axes, run: OneAgainstRest, **style: Any) -> float:
    """The curve, with a dot where the run's calls are. Returns the area."""
    own = curves(run.score, run.truth, np.ones(len(run.truth)))
    xs, ys = np.append(0, own["false_positive_rate"]), np.append(0, own["sensitivity"])
    axes.plot(xs, ys, **style)
    point = run.called[~run.truth].mean(), run.called[run.truth].mean()
    axes.plot(*point, color=style["color"], **POINT)
    axes.set(xlabel="1 − specificity", ylabel="sensitivity")
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return float(np.trapezoid(ys, xs))


def draw_precision_recall(axes: Axes, run: OneAgainstRest, **style: Any) -> float:
    """The curve, with a dot where the run's calls are. Returns the average precision."""
    own = curves(run.score, run.truth, np.ones(len(run.truth)))
    xs, ys = np.append(0, own["sensitivity"]), np.append(own["precision"][0], own["precision"])
    axes.plot(xs, ys, drawstyle="steps-pre", **style)
    if run.called.any():
        point = run.called[run.truth].mean(), run.truth[run.called].mean()
        axes.plot(*point, color=style["color"], **POINT)
    axes.set(xlabel="recall (sensitivity)", ylabel="precision (PPV)")
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return float(np.diff(xs) @ ys[1:])


def calibration_groups(predicted: np.ndarray) -> list[np.ndarray]:
    """The positions of the calls in each of up to eight groups, by their probability."""
    count = min(len(predicted), np.clip(len(predicted) // 10, 3, 8))
    return np.array_split(predicted.argsort(), count)


def roc(recipes: Recipes, title: str) -> Figure:
    figure, axes = _overlaid(recipes, title, draw_roc)
    axes.plot([0, 1], [0, 1], **DOTTED)
    legend_below(figure, axes, "area under the curve; ● operating point", _LONGEST_LABEL)
    return figure


def precision_recall(recipes: Recipes, title: str) -> Figure:
    figure, axes = _overlaid(recipes, title, draw_precision_recall)
    legend_below(figure, axes, "average precision; ● operating point", _LONGEST_LABEL)
    return figure


def calibration(recipes: Recipes, title: str) -> Figure:
    def draw(axes: Axes, run: OneAgainstRest, **style: Any) -> None:
        groups = calibration_groups(run.score)
        xs, ys = ([values[group].mean() for group in groups] for values in (run.score, run.truth))
        axes.plot(xs, ys, marker=".", **style)

    figure, axes = _overlaid(recipes, title, draw)
    axes.plot([0, 1], [0, 1], **DOTTED)
    axes.set(xlabel="predicted (probability)", ylabel="observed (share)")
    legend_below(figure, axes, most=_LONGEST_LABEL)
    return figure


def decision_curve(recipes: Recipes, title: str) -> Figure:
    """The net benefit at each threshold, beside those of calling all positive and none."""

    def draw(axes: Axes, run: OneAgainstRest, **style: Any) -> None:
        axes.plot(THRESHOLDS, net_benefit(run.score, run.truth, THRESHOLDS), **style)
        if run.threshold is not None:
            own = np.array([run.threshold])
            axes.plot(own, net_benefit(run.score, run.truth, own), color=style["color"], **POINT)

    figure, axes = _overlaid(recipes, title, draw)
    runs = [run for seeds in recipes.values() for run in seeds]
    by_prevalence = {round(run.truth.mean(), 2): run.truth for run in runs}  # test sets may differ
    for k, truth in enumerate(by_prevalence.values()):
        of_all = net_benefit(np.ones(len(truth)), truth, THRESHOLDS)
        axes.plot(
            THRESHOLDS, of_all, **DOTTED | {"linestyle": "--"}, label=None if k else "treat all"
        )
    axes.plot([0, 1], [0, 0], **DOTTED, label="treat none")
    highest = max(by_prevalence) + 0.01
    axes.set(xlim=(0, 1), ylim=(-0.15 * highest, 1.05 * highest))
    axes.set(xlabel="threshold (probability)", ylabel="net benefit")
    has_point = any(run.threshold is not None for run in runs)
    legend_below(figure, axes, "● operating point" if has_point else None, _LONGEST_LABEL)
    return figure


def _overlaid(
    recipes: Recipes, title: str, draw: Callable[..., float | None]
) -> tuple[Figure, Axes]:
    """A line for each seed, in its recipe's colour. `draw` may give an area for the legend."""
    figure, (axes,) = canvas(COLUMN, 3.4 + 0.17 * len(recipes))
    palette = colours(list(recipes)) if len(recipes) > 1 else dict.fromkeys(recipes, INK)
    used: list[str] = []
    for name, colour in palette.items():
        dashes = ("-", "--", "-.", ":")[used.count(colour) % 4]  # once the colours run out
        used.append(colour)
        first_line = len(axes.lines)
        style = {"color": colour, "linestyle": dashes, "linewidth": 1.2}
        areas: Any = [draw(axes, run, **style) for run in recipes[name]]
        if areas:
            area = "" if areas[0] is None else f" ({np.mean(areas):.2f})"
            axes.lines[first_line].set_label(name + area)
    axes.set_title(literal(title, 40))
    return figure, axes
