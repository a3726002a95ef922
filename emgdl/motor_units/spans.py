"""Dividing the used stretches into segments that are short and steady enough to fit as one."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgdl.motor_units.settings import SETTINGS
from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording


class Span(NamedTuple):
    """A segment's samples with its margins, and the part of those whose results are kept."""

    read: slice
    kept: slice


def spans_of(recording: Recording, stretches: list[Stretch], held: np.ndarray) -> Iterator[Span]:
    fs = recording.fs
    margin = round(SETTINGS.segment_margin_s * recording.fs)
    for stretch in stretches:
        if not stretch.used:
            continue
        first, last = stretch.samples(fs)
        live = ~held[first:last]
        changes = _effort_changes(recording.signal[first:last][live], fs)
        changes = first + (changes if live.all() else np.flatnonzero(live)[changes])
        for left, right in pairwise([first, *changes, last]):
            count = math.ceil((right - left) / fs / SETTINGS.max_segment_s)
            edges = np.linspace(left, right, count + 1).astype(int).tolist()
            for start, stop in pairwise(edges):
                read = slice(max(first, start - margin), min(last, stop + margin))
                yield Span(read, slice(start - read.start, stop - read.start))


def _effort_changes(x: np.ndarray, fs: float) -> np.ndarray:
    """The samples at which the effort changes much, to separate dense from sparse parts."""
    side = SETTINGS.activity_frames
    min_change = math.log(SETTINGS.activity_change_ratio)
    size = round(SETTINGS.activity_frame_s * fs)
    lag = round(fs / 1000)
    if len(x) < (2 * side + 2) * size:
        return np.zeros(0, int)
    frames = x[: len(x) // size * size].reshape(-1, size)
    activity = np.log([np.abs(frame[lag:] - frame[:-lag]).mean() + 1e-30 for frame in frames])
    levels = sliding_window_view(activity, side).mean(axis=1)
    change = np.pad(np.abs(levels[side:] - levels[:-side]), 1)
    if change.max() < min_change:
        return np.zeros(0, int)
    from scipy.signal import find_peaks  # slow to import, and a steady effort does not need it

    return (find_peaks(change, min_change, distance=side)[0] + side - 1) * size
