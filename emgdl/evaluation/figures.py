"""A run's figures, for TensorBoard and the report alike."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.signal import welch
from sklearn.metrics import roc_curve

from emgdl.evaluation.metrics import confusion
from emgdl.evaluation.style import GREY, INK, Figure, canvas, colours, legend, literal, trace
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


def signals(examples: Mapping[str, tuple[np.ndarray, np.ndarray]], fs: float) -> Figure:
    """One raw and one cleaned stretch per class."""
    figure, rows = canvas(7.4, 1.5 * len(examples) + 0.4, rows=len(examples))
    for axes, (name, colour) in zip(rows, colours(list(examples)).items(), strict=True):
        raw, clean = examples[name]
        time_ms = np.arange(len(clean)) * 1000 / fs
        axes.plot(time_ms, raw, color=GREY, linewidth=0.8, label="raw")
        axes.plot(time_ms, clean, color=colour, linewidth=0.8, label=f"{name}, cleaned")
        axes.set(ylabel="mV", xlim=(0, time_ms[-1]))
        legend(axes, loc="lower right", bbox_to_anchor=(1, 0.93), ncols=2)
    rows[-1].set_xlabel("time (ms)")
    return figure


def before_and_after(raw: np.ndarray, cleaned: np.ndarray, fs: float, method: str) -> Figure:
    figure, (whole, close, spectrum) = canvas(9, 7, rows=3)
    shown = slice(len(raw) // 2, len(raw) // 2 + max(2, round(0.15 * fs)))
    for signal, colour, label in ((raw, GREY, "before"), (cleaned, INK, f"after {method}")):
        style = {"color": colour, "linewidth": 0.8, "label": label}
        whole.plot(*trace(signal, fs), **style)
        close.plot(np.arange(len(signal[shown])) * 1000 / fs, signal[shown], **style)
        hz, power = welch(signal, fs, nperseg=min(len(signal), max(8, round(fs / 4))))
        spectrum.plot(hz, 10 * np.log10(power + 1e-20), **style)
    whole.set(xlabel="time (s)", ylabel="mV")
    close.set(xlabel=f"time from {shown.start / fs:.2f} s (ms)", ylabel="mV")
    spectrum.set(xlabel="frequency (Hz)", ylabel="power (dB re 1 mV²/Hz)")
    legend(spectrum)
    return figure
