"""One look for every figure."""

import io
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emgdl.errors import require
from emgdl.utils import storage
from emgdl.utils.healthy import is_healthy

GREY, INK = "#a8adb4", "#22303c"
COLUMN = 3.4  # inches, which is 86 mm: one column of a journal
PAGE = 7.0  # two columns
PICTURES = (".png", ".svg", ".pdf")
PRINT_DPI = 300
# Okabe and Ito's palette, which stays distinct under colour blindness.
_KNOWN = {"healthy": "#0072B2", "myopathy": "#E69F00", "neuropathy": "#CC79A7"}
_OTHERS = ["#009E73", "#D55E00", "#56B4E9", "#000000", "#F0E442"]


def colours(classes: Sequence[str]) -> dict[str, str]:
    known = {name: _KNOWN.get("healthy" if is_healthy(name) else name) for name in classes}
    spare = cycle(_OTHERS + [colour for colour in _KNOWN.values() if colour not in known.values()])
    return {name: colour or next(spare) for name, colour in known.items()}


def canvas(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), dpi=110, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.set_title = partial(axes.set_title, fontsize=10)
        for text in (axes.xaxis.label, axes.yaxis.label):
            text.set_fontsize(9)
    return figure, grid


def literal(text: str, most: int = 32) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or a long one from crowding."""
    return (text if len(text) <= most else f"{text[:12]}…{text[13 - most :]}").replace("$", r"\$")


def legend(axes: Axes, **placement: Any) -> None:
    if entries := _legend_entries(axes):
        axes.legend(*entries, frameon=False, fontsize=8, title_fontsize=8, **placement)


def legend_below(figure: Figure, axes: Axes, title: str | None = None, most: int = 32) -> None:
    """Outside the axes, where it covers no curve. A label is cut to `most` characters."""
    if entries := _legend_entries(axes, most):
        columns = 2 if max(map(len, entries[1])) <= 20 else 1
        style: Any = {"frameon": False, "fontsize": 8, "title_fontsize": 8, "handlelength": 1.4}
        figure.legend(*entries, loc="outside lower center", ncols=columns, title=title, **style)


def _legend_entries(axes: Axes, most: int = 32) -> tuple[Any, ...]:
    artists = [*axes.lines, *axes.collections]
    handles = [artist for artist in artists if not str(artist.get_label()).startswith("_child")]
    labels = [literal(str(handle.get_label()), most) for handle in handles]
    return (handles, labels) if handles else ()


def trace(signal: np.ndarray, fs: float, points: int = 3000) -> tuple[np.ndarray, np.ndarray]:
    """Times and values that draw like the whole signal: the extremes of each short stretch."""
    starts = np.arange(0, len(signal), max(1, len(signal) // points))
    extremes = [np.minimum.reduceat(signal, starts), np.maximum.reduceat(signal, starts)]
    return starts.repeat(2) / fs, np.stack(extremes, axis=1).ravel()


def check_picture(path: Path) -> None:
    require(path.suffix.lower() in PICTURES, f"--plot {path} must end in .png, .svg or .pdf.")


def rendered(figure: Figure) -> bytes:
    """A PNG file for the screen."""
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def for_print(figure: Figure, path: Path) -> bytes:
    """The content of a file of that kind. Journals refuse a PDF with Type 3 fonts."""
    image = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(image, format=path.suffix[1:].lower(), dpi=PRINT_DPI)
    return image.getvalue()


def save_picture(figure: Figure, path: Path) -> None:
    storage.write(path, for_print(figure, path))
