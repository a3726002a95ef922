"""A run's figures, for TensorBoard and the report alike."""

from collections.abc import Sequence

import numpy as np
from sklearn.metrics import roc_curve

from emgdl.evaluation.metrics import confusion
from emgdl.evaluation.style import GREY, Figure, canvas, colours, legend, literal
from emgdl.evaluation.voting import Calls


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
