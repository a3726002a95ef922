"""Recognising a model's training records and subjects, without keeping names or signals."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from typing import NotRequired, TypedDict

import numpy as np

from emgdl.cohorts.checks import SKETCH, RecordInfo
from emgdl.cohorts.peaks import copies_among, middle_of

BITS = 512
MAX_DIFFERENT_SHARE = 0.08  # of the bits; two sketches that correlate at 0.98 differ in 0.064


class Seen(TypedDict):
    """What a model, and those it was fine-tuned from, were trained or validated on."""

    records: list[str]
    peaks: NotRequired[list[str]]  # the intervals between each record's peaks, in Base64
    people: list[str]  # only those with a public identity
    complete: bool  # False if an earlier model kept no digests


def unknown() -> Seen:
    return Seen(records=[], people=[], complete=False)


def seen_in(infos: Sequence[RecordInfo], ancestor: Seen | None = None) -> Seen:
    before = ancestor or Seen(records=[], people=[], complete=True)
    people = {_person_digest(info) for info in infos if info.record.public_id}
    return Seen(
        records=sorted({*before["records"], *map(_record_digest, infos)}),
        peaks=sorted({*before.get("peaks", []), *map(_peaks_digest, infos)}),
        people=sorted({*before["people"], *people}),
        complete=before["complete"],
    )


def seen_records(seen: Seen, infos: Sequence[RecordInfo]) -> set[str]:
    """The names of the records that were seen, even if cut, resampled, scaled or inverted."""
    known = _bits(seen["records"])
    peaks = [np.frombuffer(base64.b64decode(text), np.uint8) for text in seen.get("peaks", [])]
    copies = copies_among(peaks, [info.peak_intervals for info in infos])
    names = {infos[k].record.name for _, k in copies}
    for info in infos:
        different = (known != _bits([_record_digest(info)])).mean(axis=1)
        if (np.minimum(different, 1 - different) <= MAX_DIFFERENT_SHARE).any():
            names.add(info.record.name)
    return names


def seen_subjects(seen: Seen, infos: Sequence[RecordInfo]) -> set[str]:
    """The subjects who are known by their identity, or by any one of their records."""
    records = seen_records(seen, infos)
    people = set(seen["people"])
    return {
        info.record.subject
        for info in infos
        if info.record.name in records or _person_digest(info) in people
    }


def _record_digest(info: RecordInfo) -> str:
    """The sketch's side of each of BITS fixed planes, so that similar signals match."""
    if not info.sketch.any():  # the record starts flat
        return hashlib.sha512(info.digest.encode()).hexdigest()
    return np.packbits(_planes() @ info.sketch > 0).tobytes().hex()


def _peaks_digest(info: RecordInfo) -> str:
    return base64.b64encode(middle_of(info.peak_intervals).tobytes()).decode()


def _person_digest(info: RecordInfo) -> str:
    return hashlib.sha256(info.record.public_id.encode()).hexdigest()[:16]


def _bits(digests: Sequence[str]) -> np.ndarray:
    packed = np.frombuffer(bytes.fromhex("".join(digests)), np.uint8)
    return np.unpackbits(packed).reshape(-1, BITS)


@cache
def _planes() -> np.ndarray:
    # A hash gives the same planes for ever, which NumPy's generators do not guarantee.
    stream = hashlib.shake_256(b"emgdl").digest(BITS * SKETCH // 8)
    signs = np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(BITS, SKETCH)
    return 2 * signs.astype(np.float32) - 1
