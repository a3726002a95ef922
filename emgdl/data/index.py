"""A run's data before any filter has touched it: records, their spans, windows and parts."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from emgdl.cohorts.checks import TOO_SHORT, RecordInfo, check_records
from emgdl.cohorts.digests import Seen, seen_records, seen_subjects
from emgdl.cohorts.names import folded
from emgdl.cohorts.perturb import Perturb
from emgdl.data.confounds import common_bandwidth, confound_warnings
from emgdl.data.copies import Copies
from emgdl.data.selection import Selection
from emgdl.data.span import Span
from emgdl.data.splits import (
    CONTROL,
    KINDS,
    PARTS,
    TEST,
    TRAIN,
    UNUSED,
    VAL,
    WARNINGS,
    Split,
    SplitError,
)
from emgdl.errors import EmgdlError, listing, require
from emgdl.pipeline import SignalPipeline
from emgdl.quality.stretches import CONTRACTION, is_too_short, rest_samples
from emgdl.recording.details import DETAILS
from emgdl.utils.progress import track


class WindowIndex:
    """`windows` has a row per window, and `parts[fold]` says which part each one is in.

    The records' own windows come first. After them come those of any noisy versions that are
    tested in their place, and of any altered copies, which have `copy` set and only ever train.

    It replaces the pipeline's `bandwidth_hz="auto"` by the bandwidth of the records.
    """

    def __init__(
        self,
        selection: Selection,
        split: Split,
        perturb: Perturb,
        copies: Copies,
        pipeline: SignalPipeline,
    ) -> None:
        self.classes, tested = selection.classes, selection.held_out
        require(
            not tested or split.folds == 1,
            "split.folds cannot be combined with test_data, which is tested whole. Drop one.",
        )
        require(
            not (tested and split.leaves_sites_out),
            f"split.by={split.by} cannot be combined with test_data, which is tested whole. "
            "Drop one.",
        )
        require(
            tested or not split.controls,
            "split.controls come from a test cohort. Name one, e.g. data@test_data=mendeley.",
        )
        min_fs = 2 * (pipeline.preprocess.highpass_hz or 0)
        records = track(perturb.relabelled(selection.records), "Reading")
        found = check_records(records, pipeline.preprocess.window_s, min_fs)
        self.skipped, self.noticed = found.skipped, found.noticed
        self.exclusions = found.exclusions
        self._check_classes(found.usable, EmgdlError)
        rows = [(e.record.name, e.record.subject, e.record.label) for e in found.usable]
        table = pd.DataFrame(rows, columns=["record", "subject", "label"])
        self.split = split.resolved(table[~table["record"].isin(tested)])
        self.records = self.unaltered_records = found.usable
        if perturb.part == "all":
            self.records = [perturb.noisy_info(info) for info in found.usable]
        self.spans = [span for info in self.records for span in self._cut(info, pipeline)]
        self._check_classes([span.info for span in self.spans], SplitError)
        self.windows = self._windows(pipeline)
        held_out = self.windows["record"].isin(tested).to_numpy() if tested else None
        require(held_out is None or held_out.any(), f"test_data has no usable record. {self._why}")
        self.left_out: list[str] = []  # the site that each fold tests
        if split.leaves_sites_out:
            self.parts = self._parts_by_site()
        else:
            self.parts = self.split.assign(self.windows, held_out)
        self.own_windows, own_spans = self.windows, list(self.spans)
        if copies.count:
            self._add_copies(own_spans, copies)
        if perturb.part == "test":
            self._test_with_noise(own_spans, perturb)
        if split.controls:
            is_test = self.parts[0] == TEST
            controls = split.draw_controls(
                self.windows[is_test & ~self.windows["subject"].isin(selection.mixed)]
            )
            self.parts[0, is_test & self.windows["subject"].isin(controls)] = CONTROL
        used = {span.info.record.name for span in own_spans} - tested
        development = [info for info in found.usable if info.record.name in used]
        self.confounds = confound_warnings(development)
        if pipeline.preprocess.bandwidth_hz == "auto":
            bandwidth_hz, limited = common_bandwidth(development, pipeline.fs)
            pipeline.set_bandwidth(bandwidth_hz)
            self.confounds += limited
        self.data_warnings = [*selection.warnings, *perturb.warnings, *self.confounds]
        labels = self.own_windows.groupby("subject")["label"].nunique()
        if mixed := labels.index[labels > 1].tolist():
            self.data_warnings.append(
                "These subjects have muscles with different labels, and are scored once for each "
                f"label: {listing(mixed)}."
            )
        self.split_warning = None if tested else WARNINGS.get(self.split.by)

    @property
    def warnings(self) -> list[str]:
        return [*self.data_warnings, *filter(None, [self.split_warning])]

    @property
    def is_pooled(self) -> bool:
        return self.windows["cohort"].nunique() > 1

    @cached_property
    def details(self) -> pd.DataFrame:
        """A row per record, indexed by its name, and a column per detail that any record has.

        The cohort's own columns come last. `age` holds integers, the others text, and an unknown
        value is missing.
        """
        return details_table(self.records)

    def rows(self, fold: int, *parts: int, copies: bool = False) -> np.ndarray:
        wanted = np.isin(self.parts[fold], parts)
        return np.flatnonzero(wanted if copies else wanted & ~self.windows["copy"].to_numpy())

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

    def table_of_windows(self, fold: int) -> pd.DataFrame:
        """A row per window that is no altered copy, with its part and its record's details."""
        table = self.windows.assign(part=np.array(PARTS)[self.parts[fold]])
        # The noisy version of a test window takes the place of the window itself.
        table = table[~table["copy"]].drop_duplicates(["record", "start_s"], keep="last")
        columns = ["subject", "record", "class", "part", "start_s"] + ["cohort"] * self.is_pooled
        return table[columns].join(self.details, on="record")

    def split_table(self) -> pd.DataFrame:
        """A row per fold and stretch of signal, with the part that it went to."""
        unit = "window" if self.split.by == "window" else "span"
        stretches = (
            self.windows[~self.windows["copy"]]
            .groupby(unit)
            .agg(
                subject=("subject", "first"),
                record=("record", "first"),
                window=("window", "first"),
                start_s=("start_s", "min"),
                stop_s=("stop_s", "max"),
            )
        )
        tables = []
        for fold, parts in enumerate(self.parts[:, stretches["window"]]):
            used = parts != UNUSED
            tables.append(stretches[used].assign(fold=fold, part=np.array(PARTS)[parts[used]]))
        return pd.concat(tables)[["subject", "record", "fold", "part", "start_s", "stop_s"]]

    def _parts_by_site(self) -> np.ndarray:
        by = self.split.by
        table = self.windows[["cohort", "record"]].join(self.details, on="record")
        columns = {name.casefold(): table[name] for name in table if name != "record"}
        require(
            by.casefold() in columns,
            f"split.by={by} is no kind of split, and no record has such a detail. Choose from "
            f"{listing([*KINDS, *columns], 30)}, or add it to data.keep_columns.",
        )
        site = columns[by.casefold()].astype("string").fillna("")
        site = site.groupby(site.map(folded)).transform("first")  # "Oslo" and "OSLO" are one
        self.left_out = sorted(set(site))
        require(
            len(self.left_out) > 1,
            f"split.by={by} needs records of two or more values of {by}. Use split=subject, or "
            "pool cohorts with data=pooled.",
        )
        unknown = table["record"][site == ""].unique()
        require(
            not len(unknown),
            f"split.by={by} needs every record's {by}, which {listing(unknown, 5)} lack. "
            "Fill it in, or leave them out with data.where.",
        )
        require(
            self.split.folds in (1, len(self.left_out)),
            f"split.by={by} makes {len(self.left_out)} folds, one for each. Drop split.folds.",
        )
        self.split = replace(self.split, folds=len(self.left_out))
        return self.split.assign_by_site(self.windows, site)

    def _add_copies(self, spans: list[Span], copies: Copies) -> None:
        require(
            copies.summed == 1 or self.split.keeps_people_whole,
            f"copies.summed would mix the parts of a split by {self.split.by}. "
            "Use split=subject, or set copies.summed=1.",
        )
        keys = [(span.info.record.subject, span.info.record.label) for span in spans]
        summable = defaultdict(list)
        for key, span in zip(keys, spans, strict=True):
            summable[key].append(span)
        parts = np.where(self.parts == TEST, UNUSED, self.parts)
        trained = self.spans_of(np.flatnonzero(np.isin(parts, [TRAIN, VAL]).any(axis=0)))
        versions = [(i, copy) for i in trained for copy in copies.of(spans[i], summable[keys[i]])]
        self._add_versions(versions, parts, copy=True)

    def _test_with_noise(self, spans: list[Span], perturb: Perturb) -> None:
        is_test = self.parts == TEST
        tested = self.spans_of(np.flatnonzero(is_test.any(axis=0)))
        versions = [(i, replace(spans[i], info=perturb.noisy_info(spans[i].info))) for i in tested]
        self.parts[is_test] = UNUSED
        self._add_versions(versions, np.where(is_test, TEST, UNUSED), copy=False)

    def _add_versions(
        self, versions: list[tuple[int, Span]], parts: np.ndarray, *, copy: bool
    ) -> None:
        """Add other versions of spans, with the same windows, in the `parts` of the originals."""
        rows_of = self.own_windows.groupby("span").indices
        rows = np.concatenate([rows_of[i] for i, _ in versions])
        numbers = len(self.spans) + np.arange(len(versions))
        span = numbers.repeat([len(rows_of[i]) for i, _ in versions])
        added = self.own_windows.iloc[rows].assign(span=span, copy=copy)
        self.windows = pd.concat([self.windows, added], ignore_index=True)
        self.windows["window"] = self.windows.index
        self.spans += [version for _, version in versions]
        self.parts = np.concatenate([self.parts, parts[:, rows]], axis=1)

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
        spans, rest = [], rest_samples(info.stretches, info.fs)
        for stretch in info.stretches:
            if stretch.kind == CONTRACTION and not is_too_short(stretch, info.stretches):
                first, last = stretch.samples(info.fs)
                bounds = self.split.spans(last - first, info.fs, pipeline.preprocess.window_s)
                spans += [Span(info, first + start, first + stop, rest) for start, stop in bounds]
        if spans := [
            span for span in spans if span.samples_at(pipeline.fs) >= pipeline.window_span_samples
        ]:
            return spans
        what = "The contraction in " if len(info.stretches) > 1 else ""
        self.exclusions[info.record.name] = TOO_SHORT
        self.skipped[info.record.name] = (
            f"{what}{info.record.name} is too short for split={self.split.by}. "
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
        table["window"], table["copy"] = table.index, False
        table["label"] = table["class"].map(self.classes.index)
        table["start"] = np.concatenate(starts)
        table["start_s"] += table["start"] / pipeline.fs
        table["stop_s"] = table["start_s"] + pipeline.window_span_samples / pipeline.fs
        return table


def details_table(infos: list[RecordInfo]) -> pd.DataFrame:
    rows = [info.details for info in infos]
    present = dict.fromkeys(name for row in rows for name in row)
    names = [name for name in dict.fromkeys([*DETAILS, *present]) if name in present]
    columns = {
        name: pd.array([row.get(name) for row in rows], "Int64" if name == "age" else "string")
        for name in names
    }
    return pd.DataFrame(columns, pd.Index([info.record.name for info in infos], name="record"))
