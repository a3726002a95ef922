"""One look for every figure."""

import io
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgdl.errors import require
from emgdl.utils import storage

GREY, INK = "#a8adb4", "#22303c"
# Okabe and Ito's palette, which stays distinct under colour blindness.
_KNOWN = {"healthy": "#0072B2", "myopathy": "#E69F00", "neuropathy": "#CC79A7"}
_OTHERS = ["#009E73", "#D55E00", "#56B4E9", "#000000", "#F0E442"]


def colours(classes: Sequence[str]) -> dict[str, str]:
    spare = cycle(_OTHERS + [colour for name, colour in _KNOWN.items() if name not in classes])
    return {name: _KNOWN.get(name) or next(spare) for name in classes}


def canvas(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), dpi=110, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, grid


def literal(text: str, most: int = 32) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or a long one from crowding."""
    return (text if len(text) <= most else f"{text[:12]}…{text[13 - most :]}").replace("$", r"\$")


def legend(axes: Axes, **placement: Any) -> None:
    handles = [
        a for a in [*axes.lines, *axes.collections] if not str(a.get_label()).startswith("_child")
    ]
    if handles:
        labels = [literal(str(handle.get_label())) for handle in handles]
        axes.legend(handles, labels, frameon=False, fontsize=9, title_fontsize=9, **placement)


def trace(signal: np.ndarray, fs: float, points: int = 3000) -> tuple[np.ndarray, np.ndarray]:
    """Times and values that draw like the whole signal: the extremes of each short stretch."""
    starts = np.arange(0, len(signal), max(1, len(signal) // points))
    extremes = [np.minimum.reduceat(signal, starts), np.maximum.reduceat(signal, starts)]
    return starts.repeat(2) / fs, np.stack(extremes, axis=1).ravel()


def check_picture(path: Path | None) -> None:
    require(
        not path or path.suffix.lower() in (".png", ".svg", ".pdf"),
        f"--plot {path} must end in .png, .svg or .pdf.",
    )


def rendered(figure: Figure, form: str = "png") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=form)
    return image.getvalue()


def save_picture(figure: Figure, path: Path) -> None:
    storage.write(path, rendered(figure, path.suffix[1:].lower()))
