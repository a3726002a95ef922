"""Recognising a cut or resampled copy of a record by the intervals between its largest potentials.

Checkpoints store such intervals, so their definition must not change.
"""

from collections.abc import Sequence

import numpy as np

BAND_HZ = (100, 700)  # above the mains' fundamental, and still whole in a copy at 2 kHz
ENVELOPE_FS = 4000
REACH_S = 0.04  # a peak is the largest within this time on either side, wherever the record is cut
KEPT = 222  # intervals of a byte each, which span about 18 s
RUN = 5  # two records are compared if this many consecutive intervals agree
MIN_PEAKS = 14
MIN_SHARE = 0.6  # of the peaks in the time that both records cover


def peak_intervals(signal: np.ndarray, fs: float) -> np.ndarray:
    """The whole ms between the peaks of the envelope, which ignore gain and polarity."""
    from scipy import fft, ndimage  # slow to import

    samples = fft.next_fast_len(len(signal), real=True)
    hz = fft.rfftfreq(samples, 1 / fs)
    taper = np.sin(np.pi * np.interp(hz[hz < BAND_HZ[1]], BAND_HZ, (0, 1)))
    spectrum = fft.rfft(signal - signal.mean(), samples)[: len(taper)] * taper
    envelope = np.abs(fft.ifft(spectrum, max(1, round(samples * ENVELOPE_FS / fs))))
    largest = ndimage.maximum_filter1d(envelope, 2 * round(REACH_S * ENVELOPE_FS) + 1)
    peaks = np.flatnonzero((envelope == largest) & (envelope > 0))
    peaks_ms = np.round(peaks * 1000 * samples / fs / len(envelope))
    return np.diff(peaks_ms).clip(max=255).astype(np.uint8)


def middle_of(intervals: np.ndarray) -> np.ndarray:
    return intervals[max(0, len(intervals) - KEPT) // 2 :][:KEPT]


def copies_among(known: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> list[tuple[int, int]]:
    """The positions in `known` and in `new` of each two records that share signal."""
    from scipy.spatial import KDTree  # slow to import

    (known_runs, known_owner), (new_runs, new_owner) = _runs(known), _runs(new)
    # Rounding may move an interval by 1 ms.
    near = KDTree(known_runs).sparse_distance_matrix(
        KDTree(new_runs), 1, p=np.inf, output_type="ndarray"
    )
    pairs = zip(known_owner[near["i"]].tolist(), new_owner[near["j"]].tolist(), strict=True)
    return [(i, j) for i, j in sorted(set(pairs)) if _share_signal(known[i], new[j])]


def _runs(records: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Every RUN consecutive intervals, and the position of the record that they are from."""
    runs = [own[np.arange(len(own) - RUN + 1)[:, None] + np.arange(RUN)] for own in records]
    owner = np.repeat(np.arange(len(runs)), [len(own) for own in runs])
    return np.concatenate([np.empty((0, RUN)), *runs]), owner


def _share_signal(first: np.ndarray, second: np.ndarray) -> bool:
    first_ms, second_ms = (np.cumsum([0, *own.tolist()]) for own in (first, second))
    shifts = (first_ms[:, None] - second_ms + second_ms[-1]).ravel()
    matches = np.convolve(np.bincount(shifts), [1, 1, 1], "same")
    shifted_ms = second_ms - second_ms[-1] + matches.argmax()
    covered = max(
        np.count_nonzero((own >= other[0]) & (own <= other[-1]))
        for own, other in ((first_ms, shifted_ms), (shifted_ms, first_ms))
    )
    # Hum or a stimulator makes unrelated records match too, but then at many shifts.
    by_chance = np.sort(matches)[-15:][0]
    return bool(matches.max() >= max(MIN_PEAKS, MIN_SHARE * covered, 2 * by_chance))
