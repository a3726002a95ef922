"""Dividing the used stretches into blocks that are short and steady enough to fit as one."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording

LONGEST_S = 13  # longer blocks would hold more drift, and take more memory
MARGIN_S = 0.1  # by which blocks overlap, so that none cuts a potential
PIECE_S, SIDE = 0.25, 10  # activity is compared over this many pieces on each side of a border
STEP = 1.7  # the change of activity at which a new block starts


class Span(NamedTuple):
    """The samples that a block reads, and those within them that it answers for."""

    read: slice
    own: slice


def spans_of(recording: Recording, stretches: list[Stretch]) -> Iterator[Span]:
    fs, margin = recording.fs, round(MARGIN_S * recording.fs)
    for stretch in stretches:
        if not stretch.used:
            continue
        first, last = stretch.samples(fs)
        steps = first + _steps(recording.signal[first:last], fs)
        for left, right in pairwise([first, *steps, last]):
            blocks = math.ceil((right - left) / fs / LONGEST_S)
            for start, stop in pairwise(np.linspace(left, right, blocks + 1).astype(int).tolist()):
                read = slice(max(first, start - margin), min(last, stop + margin))
                yield Span(read, slice(start - read.start, stop - read.start))


def _steps(x: np.ndarray, fs: float) -> np.ndarray:
    """The samples at which the effort changes much, so that a dense part spoils no sparse one."""
    size, lag = round(PIECE_S * fs), round(fs / 1000)
    if len(x) < (2 * SIDE + 2) * size:
        return np.zeros(0, int)
    pieces = x[: len(x) // size * size].reshape(-1, size)
    activity = np.log([np.abs(piece[lag:] - piece[:-lag]).mean() + 1e-30 for piece in pieces])
    levels = sliding_window_view(activity, SIDE).mean(axis=1)
    change = np.pad(np.abs(levels[SIDE:] - levels[:-SIDE]), 1)
    if change.max() < math.log(STEP):
        return np.zeros(0, int)
    from scipy.signal import find_peaks  # slow to import, and a steady effort does without it

    return (find_peaks(change, math.log(STEP), distance=SIDE)[0] + SIDE - 1) * size
