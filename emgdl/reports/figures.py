"""A run's figures, for TensorBoard and the report alike."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from sklearn.metrics import roc_curve

from emgdl.evaluation.metrics import accuracy_by_coverage, confusion
from emgdl.evaluation.voting import Calls
from emgdl.reports.style import GREY, INK, canvas, colours, legend, literal


def confusion_matrix(calls: Calls, classes: Sequence[str], level: str) -> Figure:
    counts, names = confusion(calls), [literal(name) for name in classes]
    counts = counts if counts[:, -1].any() else counts[:, :-1]
    shares = counts / counts.sum(axis=1, keepdims=True).clip(min=1)
    figure, (axes,) = canvas(3.6, 3.2)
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
    figure, (axes,) = canvas(3.6, 3.2)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    for k, (name, colour) in enumerate(colours(classes).items()):
        if 0 < (calls.label == k).sum() < len(calls.label):
            false, true, _ = roc_curve(calls.label == k, calls.probabilities[:, k])
            axes.plot(false, true, color=colour, label=f"{name} ({np.trapezoid(true, false):.2f})")
    legend(axes, title="area under the curve", loc="lower right")
    axes.set(
        xlabel="1 − specificity (share)", ylabel="sensitivity (share)", title=f"ROC per {level}"
    )
    return figure


def calibration(calls: Calls) -> Figure:
    confidence = calls.probabilities.max(axis=1)
    right = calls.probabilities.argmax(axis=1) == calls.label
    groups = np.array_split(confidence.argsort(), min(8, max(1, len(right) // 10)))
    figure, (axes,) = canvas(3.6, 3.2)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    axes.plot(
        *zip(*((confidence[g].mean(), right[g].mean()) for g in groups), strict=True),
        "o-",
        color=INK,
    )
    axes.set(
        xlabel="confidence (probability)", ylabel="correct (share)", title="Calibration per record"
    )
    return figure


def coverage(calls: Calls) -> Figure:
    figure, (axes,) = canvas(3.6, 3.2)
    axes.plot(*accuracy_by_coverage(calls), color=INK)
    axes.set(xlim=(0, 1), ylim=(0, 1.03), title="Answering the surest first")
    axes.set(xlabel="records answered (share)", ylabel="correct (share)")
    return figure


def learning_curves(histories: Sequence[Sequence[Mapping[str, float]]]) -> Figure:
    """A line per fold."""
    figure, (loss, score) = canvas(7.4, 2.9, columns=2)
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
    legend(loss)
    return figure


def importance(values: np.ndarray, names: Sequence[str], most: int = 15) -> Figure:
    order = values.argsort()[-most:]
    figure, (axes,) = canvas(7.4, 0.9 + 0.22 * len(order))
    axes.barh(range(len(order)), values[order] / (values.sum() or 1), color=INK)
    axes.set_yticks(range(len(order)), [literal(names[k], most=48) for k in order])
    axes.set(xlabel="importance (share of the total)", title="The features that count most")
    return figure
