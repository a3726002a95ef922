"""A run's figures, for TensorBoard and the report alike."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emgdl.evaluation.intervals import drawn_subjects, resampled_intervals, strata_of
from emgdl.evaluation.metrics import accuracy_by_coverage, confusion
from emgdl.evaluation.probabilities import curves
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Calls
from emgdl.reports.overlays import (
    DOTTED,
    OneAgainstRest,
    calibration_groups,
    draw_precision_recall,
    draw_roc,
)
from emgdl.reports.style import COLUMN, GREY, INK, PAGE, canvas, colours, legend_below, literal

DRAWS = 300
GRID = np.linspace(0, 1, 101)


def confusion_matrix(calls: Calls, classes: Sequence[str], level: str) -> Figure:
    counts, names = confusion(calls), [literal(name) for name in classes]
    counts = counts if counts[:, -1].any() else counts[:, :-1]
    shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1)
    figure, (axes,) = canvas(COLUMN, 3.2)
    axes.imshow(shares, cmap="Greys", vmin=0, vmax=1.15, aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=ink)
    axes.set_xticks(range(counts.shape[1]), [*names, "no call"][: counts.shape[1]])
    axes.set_yticks(range(len(names)), names)
    axes.tick_params("x", rotation=20)
    axes.set(xlabel="called", ylabel="true class", title=f"{level.capitalize()}s (count)")
    return figure


def roc(calls: Calls, classes: Sequence[str], level: str) -> Figure:
    figure, axes = _by_threshold(calls, classes, level, "false_positive_rate", "sensitivity")
    axes.plot([0, 1], [0, 1], **DOTTED)
    axes.set_title(f"ROC per {level}")
    legend_below(figure, axes, "area under the curve; ● operating point")
    return figure


def precision_recall(calls: Calls, classes: Sequence[str], level: str) -> Figure:
    figure, axes = _by_threshold(calls, classes, level, "sensitivity", "precision")
    axes.set_title(f"Precision and recall per {level}")
    legend_below(figure, axes, "average precision; ● operating point")
    return figure


def _by_threshold(
    calls: Calls, classes: Sequence[str], level: str, x: str, y: str
) -> tuple[Figure, Axes]:
    """A curve for each class against the others, with a 95% band from resampling subjects."""
    calls = calls.answered
    weights = None if level == "window" else _resampled(calls)
    figure, (axes,) = canvas(COLUMN, 3.7)
    is_roc = y == "sensitivity"
    for k, (name, colour) in enumerate(colours(classes).items()):
        own = OneAgainstRest.of_class(calls, k)
        if not own.has_both:
            continue
        line = len(axes.lines)
        area = (draw_roc if is_roc else draw_precision_recall)(axes, own, color=colour)
        axes.lines[line].set_label(f"{name} ({area:.2f})")
        if weights is not None:
            drawn = curves(own.score, own.truth, weights)
            # The last threshold within each false positive rate, or the first with each recall.
            reached = (
                drawn[x][:, None] <= GRID[:, None]
                if is_roc
                else drawn[x][:, None] < GRID[:, None].clip(1e-9)
            )
            at = reached.sum(axis=-1) - is_roc
            values = np.take_along_axis(drawn[y], at.clip(0, drawn[y].shape[1] - 1), axis=1)
            _band(axes, GRID, np.where(at < 0, 0, values), colour)
    return figure, axes


def _resampled(calls: Calls) -> np.ndarray | None:
    """(draws, calls) weights, or None with too few subjects."""
    tally = Tally.of(calls, probabilities=True)
    stratum = strata_of(tally.person, tally.label)
    return None if stratum is None else drawn_subjects(stratum, DRAWS)[:, tally.person[tally.row]]


def _band(axes: Axes, x: np.ndarray, drawn: np.ndarray, colour: str) -> None:
    low, high = pd.DataFrame(drawn).quantile([0.025, 0.975]).to_numpy()
    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)


def calibration(calls: Calls, level: str) -> Figure:
    """Of abnormal against healthy; without a healthy class, of the likeliest class."""
    calls = calls.answered
    if calls.healthy is None:
        predicted = calls.probabilities.max(axis=1)
        observed = calls.probabilities.argmax(axis=1) == calls.label
        labels = {"xlabel": "confidence (probability)", "ylabel": "correct (share)"}
    else:
        predicted = 1 - calls.probabilities[:, calls.healthy]
        observed = calls.label != calls.healthy
        labels = {"xlabel": "probability of being abnormal", "ylabel": "abnormal (share)"}
    groups = calibration_groups(predicted)
    means = np.array([predicted[group].mean() for group in groups])
    figure, (axes,) = canvas(COLUMN, 3.2)
    axes.plot([0, 1], [0, 1], **DOTTED)
    axes.plot(means, [observed[group].mean() for group in groups], "o-", color=INK, markersize=4)
    if bounds := _intervals_of_shares(calls, observed, groups):
        low, high = np.transpose([bounds.get(str(k), [np.nan] * 2) for k in range(len(groups))])
        axes.fill_between(means, low, high, color=INK, alpha=0.15, linewidth=0)
    axes.set(title=f"Calibration per {level}", **labels)
    return figure


def _intervals_of_shares(
    calls: Calls, observed: np.ndarray, groups: list[np.ndarray]
) -> dict[str, list[float]] | None:
    """Of each group's share of `observed`, by its number. They keep a width where all agree."""
    tally = Tally.of(calls, probabilities=True)
    assert tally.row is not None
    rows = len(tally.label)
    sizes = {str(k): np.bincount(tally.row[own], minlength=rows) for k, own in enumerate(groups)}
    hits = [np.bincount(tally.row[own], observed[own], rows) for own in groups]

    def shares(drawn: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {k: drawn @ hits[int(k)] / (drawn @ size) for k, size in sizes.items()}

    return resampled_intervals(shares, tally.label, tally.counts.sum(axis=1), sizes, tally.person)


def coverage(calls: Calls) -> Figure:
    figure, (axes,) = canvas(COLUMN, 3.2)
    axes.plot(*accuracy_by_coverage(calls.answered), color=INK)
    axes.set(xlim=(0, 1), ylim=(0, 1.03), title="Answering the surest first")
    axes.set(xlabel="records answered (share)", ylabel="correct (share)")
    return figure


def learning_curves(histories: Sequence[Sequence[Mapping[str, float]]]) -> Figure:
    """A line per fold."""
    figure, (loss, score) = canvas(PAGE, 2.9, columns=2)
    lines = [
        (loss, "train/loss", GREY),
        (loss, "val/loss", INK),
        (score, "val/record/balanced_accuracy", INK),
    ]
    for fold, history in enumerate(histories):
        for axes, key, colour in lines:
            values = [epoch.get(key, np.nan) for epoch in history]
            part = "training" if colour == GREY else "validation"
            label = None if fold else part
            axes.plot(
                range(1, len(values) + 1), values, ".-", color=colour, linewidth=1, label=label
            )
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    loss.set(xlabel="epoch", ylabel="cross-entropy (nats)")
    score.set(xlabel="epoch", ylabel="balanced accuracy (share)", title="Validation, per record")
    legend_below(figure, loss)
    return figure


def importance(values: np.ndarray, names: Sequence[str], most: int = 15) -> Figure:
    order = values.argsort()[-most:]
    figure, (axes,) = canvas(PAGE, 0.9 + 0.22 * len(order))
    axes.barh(range(len(order)), values[order] / (values.sum() or 1), color=INK)
    axes.set_yticks(range(len(order)), [literal(names[k], most=48) for k in order])
    axes.set(xlabel="importance (share of the total)", title="The features that count most")
    return figure
