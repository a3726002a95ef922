"""Finding a patient's recordings that hold the same signal."""

import hashlib
from collections.abc import Sequence

from emgdl.cohorts.peaks import copies_among, middle_of, peak_intervals
from emgdl.recording import Recording


def same_signals(recordings: Sequence[Recording]) -> list[list[int]]:
    """The positions of the recordings of each signal, even if cut, resampled or scaled.

    The first of each has the most samples, and is the one that counts. Flat recordings are no
    copies of each other.
    """
    live = [k for k, one in enumerate(recordings) if one.signal.min() < one.signal.max()]
    pairs = []
    if len(live) > 1:
        intervals = [peak_intervals(recordings[k].signal, recordings[k].fs) for k in live]
        pairs = copies_among([middle_of(own) for own in intervals], intervals)
        # A short recording has too few peaks.
        digests = [hashlib.sha256(recordings[k].signal.tobytes()).digest() for k in live]
        pairs += [(i, digests.index(digest)) for i, digest in enumerate(digests)]
    sets = [{k} for k in range(len(recordings))]
    for i, j in pairs:
        joined = sets[live[i]] | sets[live[j]]
        for k in joined:
            sets[k] = joined
    return [
        sorted(own, key=lambda k: (-len(recordings[k].signal), k))
        for first, own in enumerate(sets)
        if first == min(own)
    ]
