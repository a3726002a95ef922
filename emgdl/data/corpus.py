"""A run's data before any filter has touched it: records, their spans, windows and parts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emgdl.data.chain import Chain
from emgdl.data.cohort import Cohort, Record, qualified
from emgdl.data.perturb import Perturb
from emgdl.data.splits import PARTS, UNUSED, WARNINGS, Split, SplitError
from emgdl.data.survey import Entry, survey
from emgdl.dsp.filters import resampled_length
from emgdl.errors import EmgdlError, listing, require
from emgdl.progress import track
from emgdl.settings import Settings, build, checked, configure


@dataclass(frozen=True)
class Span:
    """Samples `start` to `stop` of a record, filtered on their own."""

    entry: Entry
    start: int
    stop: int

    @property
    def key(self) -> str:
        return f"{self.entry.digest[:32]}-{self.entry.fs}-{self.start}-{self.stop}"

    def samples_at(self, fs: float) -> int:
        return resampled_length(self.stop - self.start, self.entry.fs, fs)


class Corpus:
    """`windows` has a row per window, and `parts[fold]` says which part each one is in."""

    def __init__(self, settings: Settings, chain: Chain) -> None:
        split = configure("split", Split, settings["split"])
        perturb = configure("perturb", Perturb, settings["perturb"], seed=settings["seed"])
        require(
            not settings["test_data"] or split.folds == 1,
            "split.folds cannot be combined with test_data, which is tested whole. Drop one.",
        )
        records, tested = self._list(settings)
        min_fs = 2 * (chain.preprocess.highpass_hz or 0)
        found = survey(track(perturb(records), "Reading"), chain.preprocess.window_s, min_fs)
        self.skipped, self.noticed = found.skipped, found.noticed
        self.classes = sorted({r.label for r in records if r.name not in tested})
        self._check_classes(found.entries, EmgdlError)
        rows = [(e.record.name, e.record.subject, e.record.label) for e in found.entries]
        table = pd.DataFrame(rows, columns=["record", "subject", "label"])
        self.split = split.resolved(table[~table["record"].isin(tested)])
        self.spans = [span for entry in found.entries for span in self._cut(entry, chain)]
        self._check_classes([span.entry for span in self.spans], SplitError)
        self.windows = self._windows(chain)
        held_out = self.windows["record"].isin(tested).to_numpy() if tested else None
        require(held_out is None or held_out.any(), f"test_data has no usable record. {self._why}")
        self.parts = self.split.assign(self.windows, held_out)
        self.warnings += perturb.warnings
        if self.split.by in WARNINGS and not tested:
            self.warnings.append(WARNINGS[self.split.by])

    def rows(self, fold: int, *parts: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self.parts[fold], parts))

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

    def _list(self, settings: Settings) -> tuple[list[Record], set[str]]:
        """All records of the wanted classes, and the names of those from `test_data`."""
        options = dict(settings["data"])
        wanted = checked("data.classes", options.pop("classes", None), list[str] | None)
        cohorts: list[Cohort] = [build("data", options)]
        if settings["test_data"]:
            cohorts.append(build("test_data", settings["test_data"]))
        records, *others = (list(qualified(c) if cohorts[1:] else c.records()) for c in cohorts)
        labels = sorted({record.label for record in records})
        require(
            set(wanted or ()) <= set(labels),
            f"data.classes={wanted} names an unknown class. Choose from: {listing(labels)}.",
        )
        records = [record for record in records if record.label in (wanted or labels)]
        tested = [r for other in others for r in other if not wanted or r.label in wanted]
        unknown = sorted({record.label for record in tested} - set(labels))
        require(not unknown, f"Only test_data has {listing(unknown)}. Select with data.classes.")
        shared = sorted({r.subject for r in records} & {r.subject for r in tested})
        require(not shared, f"data and test_data share subjects: {listing(shared)}. Separate them.")
        self.name = ", tested on ".join(cohort.name for cohort in cohorts)
        self.simulated = any(cohort.simulated for cohort in cohorts)
        self.warnings = list(dict.fromkeys(w for cohort in cohorts for w in cohort.warnings))
        return records + tested, {record.name for record in tested}

    def _check_classes(self, entries: list[Entry], error: type[EmgdlError]) -> None:
        empty = sorted(set(self.classes) - {entry.record.label for entry in entries})
        if empty:
            raise error(f"No record of class {listing(empty)} can be used. {self._why}")
        require(
            len(self.classes) > 1,
            f"The data hold only the class {listing(self.classes)}. Training needs two or more.",
        )

    @property
    def _why(self) -> str:
        return " ".join(list(self.skipped.values())[:3])

    def _cut(self, entry: Entry, chain: Chain) -> list[Span]:
        bounds = self.split.spans(entry.samples, entry.fs, chain.preprocess.window_s)
        spans = [Span(entry, start, stop) for start, stop in bounds]
        if spans and spans[0].samples_at(chain.fs) >= chain.reach:
            return spans
        self.skipped[entry.record.name] = (
            f"{entry.record.name} is too short for split={self.split.by}. "
            "Lower preprocess.window_s, split.gap_s or split.folds to use it."
        )
        return []

    def _windows(self, chain: Chain) -> pd.DataFrame:
        starts = [chain.starts(span.samples_at(chain.fs)) for span in self.spans]
        records = [span.entry.record for span in self.spans]
        rows = [(r.cohort, r.subject, r.name, r.label) for r in records]
        spans = pd.DataFrame(rows, columns=["cohort", "subject", "record", "class"])
        spans["start_s"] = [span.start / span.entry.fs for span in self.spans]
        table = spans.loc[spans.index.repeat([len(s) for s in starts])].reset_index(names="span")
        table["window"] = table.index
        table["label"] = table["class"].map(self.classes.index)
        table["start"] = np.concatenate(starts)
        table["start_s"] += table["start"] / chain.fs
        table["stop_s"] = table["start_s"] + chain.reach / chain.fs
        return table
