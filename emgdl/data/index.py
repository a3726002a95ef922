"""A run's data before any filter has touched it: records, their spans, windows and parts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emgdl.cohorts.checks import RecordInfo, check_records
from emgdl.cohorts.digests import Seen, seen_records, seen_subjects
from emgdl.cohorts.perturb import Perturb
from emgdl.data.selection import Selection
from emgdl.data.splits import PARTS, UNUSED, WARNINGS, Split, SplitError
from emgdl.dsp.filters import resampled_length
from emgdl.errors import EmgdlError, listing, require
from emgdl.pipeline import SignalPipeline
from emgdl.progress import track


@dataclass(frozen=True)
class Span:
    """Samples `start` to `stop` of a record, filtered on their own."""

    info: RecordInfo
    start: int
    stop: int

    @property
    def key(self) -> str:
        return f"{self.info.digest[:32]}-{self.info.fs}-{self.start}-{self.stop}"

    def samples_at(self, fs: float) -> int:
        return resampled_length(self.stop - self.start, self.info.fs, fs)


class WindowIndex:
    """`windows` has a row per window, and `parts[fold]` says which part each one is in."""

    def __init__(
        self, selection: Selection, split: Split, perturb: Perturb, pipeline: SignalPipeline
    ) -> None:
        self.classes, tested = selection.classes, selection.held_out
        require(
            not tested or split.folds == 1,
            "split.folds cannot be combined with test_data, which is tested whole. Drop one.",
        )
        min_fs = 2 * (pipeline.preprocess.highpass_hz or 0)
        records = track(perturb.relabelled(selection.records), "Reading")
        found = check_records(records, pipeline.preprocess.window_s, min_fs)
        self.skipped, self.noticed = found.skipped, found.noticed
        self._check_classes(found.usable, EmgdlError)
        rows = [(e.record.name, e.record.subject, e.record.label) for e in found.usable]
        table = pd.DataFrame(rows, columns=["record", "subject", "label"])
        self.split = split.resolved(table[~table["record"].isin(tested)])
        self.records = [perturb.with_noise(info) for info in found.usable]
        self.spans = [span for info in self.records for span in self._cut(info, pipeline)]
        self._check_classes([span.info for span in self.spans], SplitError)
        self.windows = self._windows(pipeline)
        held_out = self.windows["record"].isin(tested).to_numpy() if tested else None
        require(held_out is None or held_out.any(), f"test_data has no usable record. {self._why}")
        self.parts = self.split.assign(self.windows, held_out)
        self.data_warnings = [*selection.warnings, *perturb.warnings]
        self.split_warning = None if tested else WARNINGS.get(self.split.by)

    @property
    def warnings(self) -> list[str]:
        if self.split_warning:
            return [*self.data_warnings, self.split_warning]
        return list(self.data_warnings)

    def rows(self, fold: int, *parts: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self.parts[fold], parts))

    def spans_of(self, rows: np.ndarray) -> list[int]:
        """The positions in `spans` that these windows are cut from."""
        return np.unique(self.windows["span"].to_numpy()[rows]).tolist()

    def records_of(self, rows: np.ndarray) -> list[RecordInfo]:
        """The records that these windows are cut from."""
        names = set(self.windows["record"].iloc[rows])
        return [info for info in self.records if info.record.name in names]

    def already_seen(self, seen: Seen, rows: np.ndarray) -> list[str]:
        """The seen subjects among these windows; or, where subjects are not kept whole, records."""
        if self.split_warning:
            return sorted(seen_records(seen, self.records_of(rows)))
        return sorted(seen_subjects(seen, self.records) & set(self.windows["subject"].iloc[rows]))

    def split_table(self) -> pd.DataFrame:
        """A row per fold and stretch of signal, with the part that it went to."""
        unit = "window" if self.split.by == "window" else "span"
        stretches = self.windows.groupby(unit).agg(
            subject=("subject", "first"),
            record=("record", "first"),
            window=("window", "first"),
            start_s=("start_s", "min"),
            stop_s=("stop_s", "max"),
        )
        tables = []
        for fold, parts in enumerate(self.parts[:, stretches["window"]]):
            used = parts != UNUSED
            tables.append(stretches[used].assign(fold=fold, part=np.array(PARTS)[parts[used]]))
        return pd.concat(tables)[["subject", "record", "fold", "part", "start_s", "stop_s"]]

    def _check_classes(self, usable: list[RecordInfo], error: type[EmgdlError]) -> None:
        empty = sorted(set(self.classes) - {info.record.label for info in usable})
        if empty:
            raise error(f"No record of class {listing(empty)} can be used. {self._why}")
        require(
            len(self.classes) > 1,
            f"The data hold only the class {listing(self.classes)}. Training needs two or more.",
        )

    @property
    def _why(self) -> str:
        return " ".join(list(self.skipped.values())[:3])

    def _cut(self, info: RecordInfo, pipeline: SignalPipeline) -> list[Span]:
        bounds = self.split.spans(info.samples, info.fs, pipeline.preprocess.window_s)
        spans = [Span(info, start, stop) for start, stop in bounds]
        if spans and spans[0].samples_at(pipeline.fs) >= pipeline.reach:
            return spans
        self.skipped[info.record.name] = (
            f"{info.record.name} is too short for split={self.split.by}. "
            "Lower preprocess.window_s, split.gap_s or split.folds to use it."
        )
        return []

    def _windows(self, pipeline: SignalPipeline) -> pd.DataFrame:
        starts = [pipeline.starts(span.samples_at(pipeline.fs)) for span in self.spans]
        records = [span.info.record for span in self.spans]
        rows = [(r.cohort, r.subject, r.name, r.label) for r in records]
        spans = pd.DataFrame(rows, columns=["cohort", "subject", "record", "class"])
        spans["start_s"] = [span.start / span.info.fs for span in self.spans]
        table = spans.loc[spans.index.repeat([len(s) for s in starts])].reset_index(names="span")
        table["window"] = table.index
        table["label"] = table["class"].map(self.classes.index)
        table["start"] = np.concatenate(starts)
        table["start_s"] += table["start"] / pipeline.fs
        table["stop_s"] = table["start_s"] + pipeline.reach / pipeline.fs
        return table
