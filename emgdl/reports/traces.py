"""Figures of signals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from emgdl.recording import Recording
from emgdl.reports.style import GREY, INK, PAGE, canvas, colours, legend, literal, trace


def typical_start(signal: np.ndarray, samples: int) -> int:
    """Of the stretch whose peak and RMS are nearest the usual ones, away from the filters' ends."""
    count = len(signal) // samples
    if count < 3:
        return max(0, (len(signal) - samples) // 2)
    stretches = signal[: count * samples].reshape(count, samples)[1:-1]
    traits = np.log(np.stack([np.ptp(stretches, axis=1), stretches.std(axis=1)]) + 1e-12)
    # The upper quartile, since in a sparse pattern many stretches hold no potential.
    distance = np.abs(traits - np.quantile(traits, 0.7, axis=1, keepdims=True)).sum(axis=0)
    return (1 + int(distance.argmin())) * samples


def signals(examples: Mapping[str, tuple[np.ndarray, np.ndarray]], fs: float) -> Figure:
    """One raw and one cleaned stretch per class."""
    figure, rows = canvas(PAGE, 1.5 * len(examples) + 0.4, rows=len(examples))
    for axes, (name, colour) in zip(rows, colours(list(examples)).items(), strict=True):
        raw, clean = examples[name]
        time_ms = np.arange(len(clean)) * 1000 / fs
        axes.plot(time_ms, raw, color=GREY, linewidth=0.8, label="raw")
        axes.plot(time_ms, clean, color=colour, linewidth=0.8, label=f"{name}, cleaned")
        axes.set(ylabel="mV", xlim=(0, time_ms[-1]))
        legend(axes, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=2)
    rows[-1].set_xlabel("time (ms)")
    return figure


def before_and_after(raw: np.ndarray, cleaned: np.ndarray, fs: float, method: str) -> Figure:
    figure, (whole, close, spectrum) = canvas(9, 7, rows=3)
    shown = slice(len(raw) // 2, len(raw) // 2 + max(2, round(0.15 * fs)))
    for signal, colour, label in ((raw, GREY, "before"), (cleaned, INK, f"after {method}")):
        style: dict[str, Any] = {"color": colour, "linewidth": 0.8, "label": label}
        whole.plot(*trace(signal, fs), **style)
        close.plot(np.arange(len(signal[shown])) * 1000 / fs, signal[shown], **style)
        spectrum.plot(*_spectrum(signal, fs), **style)
    whole.set(xlabel="time (s)", ylabel="mV")
    close.set(xlabel=f"time from {shown.start / fs:.2f} s (ms)", ylabel="mV")
    spectrum.set(xlabel="frequency (Hz)", ylabel="power (dB re 1 mV²/Hz)")
    legend(spectrum)
    return figure


def overview(recordings: Sequence[Recording]) -> Figure:
    """A row per recording: its trace and its spectrum."""
    figure, grid = canvas(11, 2.2 * len(recordings), rows=len(recordings), columns=2)
    for recording, left, right in zip(recordings, grid[::2], grid[1::2], strict=True):
        left.plot(*trace(recording.signal, recording.fs), color=INK, linewidth=0.6)
        left.set(xlabel="time (s)", ylabel="mV", title=literal(recording.name))
        right.semilogx(
            *(v[1:] for v in _spectrum(recording.signal, recording.fs)), color=INK, linewidth=0.8
        )
        right.set(xlabel="frequency (Hz)", ylabel="dB re 1 mV²/Hz")
    return figure


def _spectrum(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    hz, power = welch(signal, fs, nperseg=min(len(signal), max(8, round(fs / 2))))
    return hz, 10 * np.log10(power + 1e-20)
