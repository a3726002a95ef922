"""One pass over a cohort's records: which can be used, and whether any is there twice."""

import hashlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from emgdl.cohorts.base import Record
from emgdl.cohorts.names import check_subjects
from emgdl.cohorts.peaks import copies_among, middle_of, peak_intervals
from emgdl.errors import EmgdlError, listing, require
from emgdl.quality.artefacts import warnings_on
from emgdl.quality.raw import RawSignal
from emgdl.quality.stretches import CONTRACTION, Stretch, stretches_of
from emgdl.recording import Recording
from emgdl.recording.details import Details

# Checkpoints store digests of the sketches, so their definition must not change.
SKETCH = 1024  # samples compared to recognise a signal in another unit or format
SKETCH_FS = 2000  # slow enough that rounding to whole µV hardly shows in the steps
SAME_SIGNAL = 0.98  # different records of emglab and mendeley correlate at up to 0.87
TOO_SHORT = "too little contraction"


@dataclass(frozen=True)
class RecordInfo:
    """What one reading of a record showed."""

    record: Record
    fs: float
    samples: int
    digest: str
    sketch: np.ndarray
    peak_intervals: np.ndarray
    warnings: tuple[str, ...]
    stretches: list[Stretch]
    stated: Details = field(default_factory=Details)  # by the recording itself

    @property
    def details(self) -> dict[str, str | int]:
        return {**self.stated, **self.record.details}

    @property
    def duration_s(self) -> float:
        return self.samples / self.fs


_KNOWN: dict[Hashable, RecordInfo] = {}


@dataclass
class CheckedRecords:
    usable: list[RecordInfo] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # the cause, by record
    noticed: dict[str, list[str]] = field(default_factory=dict)  # the reader's warnings, by record
    exclusions: dict[str, str] = field(default_factory=dict)  # the kind of cause, by record


def check_records(
    records: Iterable[Record], min_duration_s: float = 0, min_fs: float = 0
) -> CheckedRecords:
    found = CheckedRecords()
    for record in records:
        kind = "unreadable or flat"
        try:
            info = _read_info(record)
            kind = "sampled too slowly" if info.fs <= min_fs else TOO_SHORT
            require(
                info.fs > min_fs,
                f"{record.name} is sampled at {info.fs:g} Hz, so it holds nothing above "
                "preprocess.highpass_hz. Check its rate.",
            )
            require(
                info.duration_s >= min_duration_s * (1 - 1e-9),
                f"{record.name} lasts {info.duration_s:.3g} s, less than one window. "
                "Lower preprocess.window_s to use it.",
            )
        except EmgdlError as error:
            found.skipped[record.name] = str(error)
            found.exclusions[record.name] = kind
            continue
        if info.warnings:
            found.noticed[record.name] = list(info.warnings)
        found.usable.append(info)
    check_subjects(info.record for info in found.usable)
    _drop_copies(found)
    _check_cut_copies(found.usable)
    _check_names([info.record for info in found.usable])
    _check_labels(found.usable)
    return found


def _read_info(record: Record) -> RecordInfo:
    if record.stamp in _KNOWN:
        return replace(_KNOWN[record.stamp], record=record)
    recording = record.load()
    signal = recording.signal
    fs = recording.fs
    warnings = tuple(warnings_on(recording))
    stretches = [Stretch(0, recording.duration_s, CONTRACTION)]
    if record.examination:
        stretches = stretches_of(RawSignal(signal, fs))
    if len(stretches) == 1:
        _check_not_flat(recording)
    else:
        warnings += (f"Only its contraction is used, of: {listing(stretches)}.",)
    digest = hashlib.sha256(signal.data).hexdigest()
    info = RecordInfo(
        record,
        fs,
        len(signal),
        digest,
        _sketch(recording),
        peak_intervals(signal, fs),
        warnings,
        stretches,
        recording.details,
    )
    if record.stamp:
        _KNOWN[record.stamp] = info
    return info


def _check_not_flat(recording: Recording) -> None:
    changes = np.flatnonzero(np.diff(recording.signal))
    longest = np.diff(changes, prepend=-1, append=len(recording.signal) - 1).max()
    require(
        longest < len(recording.signal) / 2,
        f"{recording.name} is flat for {longest / recording.fs:.3g} of its "
        f"{recording.duration_s:.3g} s. Cut that part off to use it.",
    )


def _sketch(recording: Recording) -> np.ndarray:
    lag = max(1, round(recording.fs / SKETCH_FS))
    steps = np.diff(recording.signal[: lag * SKETCH + 1 : lag].astype(float))
    return np.pad(steps / (np.linalg.norm(steps) or 1), (0, SKETCH - len(steps))).astype(np.float32)


def _drop_copies(found: CheckedRecords) -> None:
    kept = []
    sketches = np.array([info.sketch for info in found.usable])
    for i, info in enumerate(found.usable):
        twins = np.flatnonzero(np.abs(sketches[:i] @ sketches[i]) > SAME_SIGNAL)
        twin = next((e for e in found.usable[:i] if e.digest == info.digest), None)
        if twin is None and len(twins):
            twin = found.usable[twins[0]]
        if twin is None:
            kept.append(info)
            continue
        first = twin.record
        second = info.record
        require(
            (first.subject, first.label) == (second.subject, second.label),
            f"{first.name} ({first.label}, subject {first.subject}) and {second.name} "
            f"({second.label}, subject {second.subject}) hold the same signal. Remove one of them.",
        )
        found.skipped[second.name] = f"{second.name} is a copy of {first.name}."
        found.exclusions[second.name] = "a copy of another record"
    found.usable = kept


def _check_cut_copies(infos: list[RecordInfo]) -> None:
    intervals = [info.peak_intervals for info in infos]
    for i, j in copies_among([middle_of(own) for own in intervals], intervals):
        first, second = infos[i].record, infos[j].record
        require(
            first.subject == second.subject,
            f"{first.name} (subject {first.subject}) and {second.name} (subject {second.subject}) "
            "hold the same signal, cut or resampled. Remove one, or give both the same subject.",
        )


def _check_names(records: list[Record]) -> None:
    twice = [name for name, count in Counter(r.name for r in records).items() if count > 1]
    require(not twice, f"Different records share a name: {listing(twice)}. Rename them.")


def _check_labels(records: list[RecordInfo]) -> None:
    by_subject = defaultdict(list)
    for info in records:
        by_subject[info.record.subject].append(info)
    mixed = sorted(subject for subject, own in by_subject.items() if not _labels_fit(own))
    require(
        not mixed,
        f"These subjects have more than one label: {listing(mixed)}. Give different people "
        "different names. If one person's muscles differ, name each record's muscle and side in "
        "the manifest, and give each muscle one label.",
    )


def _labels_fit(own: list[RecordInfo]) -> bool:
    """Whether these can be one person's. Headers' muscles do not count, as they are in any file."""
    if len({info.record.label for info in own}) == 1:
        return True
    if len({info.details.get("sex") for info in own} - {None}) > 1:
        return False
    places = {
        (info.record.label, info.record.details.get("muscle"), info.record.details.get("side"))
        for info in own
    }
    for (label, muscle, side), (other_label, *other) in itertools.permutations(places, 2):
        may_be_same = muscle is None or (muscle == other[0] and side in (None, other[1]))
        if label != other_label and may_be_same:
            return False
    return True
