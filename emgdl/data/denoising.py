"""From a cohort's files to pairs of a clean and a noisy signal."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule
from pydantic import NonNegativeInt
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from emgdl.cohorts.base import Cohort, cohort_from, without_need_of_labels
from emgdl.cohorts.checks import RecordInfo, check_records
from emgdl.cohorts.noises import Colour, noise_of
from emgdl.data.added_noise import AddedNoise, read_rest, with_unit_sd
from emgdl.data.array_cache import ArrayCache
from emgdl.data.batches import LoaderOptions, balancing_weights
from emgdl.data.choices import options_from, pipeline_from
from emgdl.data.filling import fill
from emgdl.data.selection import select_records
from emgdl.data.signal_cache import SIGNAL_CODE, cache_folder_for
from emgdl.data.span import Span
from emgdl.data.splits import PARTS, Split
from emgdl.data.where import Where
from emgdl.dsp.frames import mirror
from emgdl.dsp.held import without_held
from emgdl.dsp.lines import remove_lines
from emgdl.errors import require
from emgdl.io import ReadOptions
from emgdl.pipeline.preprocess import Preprocess
from emgdl.quality.stretches import CONTRACTION
from emgdl.settings import Settings, checked, configure, defaults
from emgdl.utils.progress import track

TASK = defaults("task", "denoise")
MIN_CONTRACTION_S = 1
RATE_FACTORS = (0.5, 0.5, 0.75, 1, 1, 1.25)  # each batch is resampled by one of these
SCORED_SNR_DB = (0, 5, 10)
SCORED_RECORDS = {"val": 2, "test": 6}  # of each subject
TRAINED_SHARE_OF_REST = 0.75


class Pairs(NamedTuple):
    """What a `DenoisingModule`'s steps receive.

    Attributes:
        clean: (batch, time) the targets.
        noisy: The same with noise. In validation and test, there is a row for each kind of noise.
        fs: Their rate in Hz, as `gcd` is to take it.
        row: (batch,) the rows of `DenoisingDataModule.windows`.
    """

    clean: Tensor
    noisy: Tensor
    fs: float
    row: Tensor


class DenoisingDataModule(LightningDataModule):
    """Splits a cohort by subject, and serves its contractions as `Pairs`. It needs no labels.

    Args:
        cohort: As in `EmgDataModule`. A folder may be laid out as subject/files.
        split: Likewise. It must be by subject, with one fold.
        preprocess: The filters, and the length of the windows, which is 3 s by default.
        noise: The settings under `noise` in conf/task/denoise.yaml.
        classes: Use only these classes.
        where: Use only the records with these details.
        seed: Decides the split, unless that has its own, and the order of the batches.
        **loader: `batch_size`, `min_batches`, `num_workers` and `pin_memory`.

    Attributes:
        kinds: The kinds of noise under which validation and test are scored.
    """

    cache: ArrayCache

    def __init__(
        self,
        cohort: str | Settings | Cohort = "simulated",
        *,
        split: str | Settings | Split = "subject",
        preprocess: str | Settings | Preprocess = TASK["preprocess"],
        noise: Settings | None = None,
        classes: list[str] | None = None,
        where: Where | None = None,
        seed: int = 0,
        **loader: Any,
    ) -> None:
        super().__init__()
        self.seed: int = checked("seed", seed, NonNegativeInt)
        self.cohort = without_need_of_labels(cohort_from(cohort, "data"))
        split = options_from(split, "split", Split)
        require(
            split.by in ("auto", "subject") and split.folds == 1 and not split.controls,
            "task=denoise splits by subject, in one fold and without controls. Drop that split.",
        )
        self.split = replace(split, by="subject", seed=seed if split.seed is None else split.seed)
        self.pipeline = pipeline_from(
            options_from(preprocess, "preprocess", Preprocess), None, None
        )
        self.fs = self.pipeline.fs
        self.noise = configure("noise", AddedNoise, noise or {})
        self.loader = configure("loader", LoaderOptions, TASK["loader"] | loader)
        require(
            self.loader.batch_size, "task=denoise needs a loader.batch_size. Set one, such as 4."
        )
        self.selection = select_records(self.cohort, None, classes, where)
        self.kinds: list[str] = [*get_args(Colour)]
        self.rest: dict[str, Tensor] = {}
        if self.noise.rest:
            options = ReadOptions(**getattr(self.cohort, "options", {}))
            rest = read_rest(self.noise.rest, options, self.fs)
            edge = round(TRAINED_SHARE_OF_REST * len(rest))
            self.rest = {"train": rest[:edge], "scored": rest[edge:]}
            self.kinds.append("rest")
        self.skipped: dict[str, str] = {}

    @cached_property
    def spans(self) -> list[Span]:
        records = [replace(record, label="") for record in self.selection.records]
        found = check_records(track(records, "Reading"))
        self.skipped = found.skipped
        spans = []
        for info in found.usable:
            own = [
                Span(info, *stretch.samples(info.fs))
                for stretch in info.stretches
                if stretch.kind == CONTRACTION and stretch.duration_s >= MIN_CONTRACTION_S
            ]
            if not own:
                name = info.record.name
                self.skipped[name] = f"{name} has no contraction of {MIN_CONTRACTION_S} s."
            spans += own
        people = len({span.info.record.subject for span in spans})
        require(
            people >= self.split.min_groups,
            f"task=denoise needs usable recordings of {self.split.min_groups} people, and the data "
            f"have {people}. Give each person a folder of contractions. "
            f"{' '.join(list(self.skipped.values())[:3])}".strip(),
        )
        return spans

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per window, with its `subject`, `record`, `cohort` and `part`."""
        rows = []
        for number, span in enumerate(self.spans):
            record = span.info.record
            starts = self.pipeline.starts(max(span.samples_at(self.fs), self.pipeline.window))
            rows += [(record.subject, record.name, record.cohort, number, s) for s in starts]
        table = pd.DataFrame(rows, columns=["subject", "record", "cohort", "span", "start"])
        table["label"] = 0
        # The split is stratified by cohort and by any labels, as far as they have enough people.
        labels = {record.subject: record.label for record in self.selection.records}
        for strata in (table["cohort"] + table["subject"].map(labels), table["cohort"], ""):
            table["class"] = strata
            if table.groupby("class")["subject"].nunique().min() >= self.split.min_groups:
                break
        return table.assign(part=np.array(PARTS)[self.split.assign(table)[0]])

    def records_of(self, *parts: str) -> list[RecordInfo]:
        spans = self.windows["span"][self.windows["part"].isin(parts)].unique()
        return list({self.spans[i].info.record.name: self.spans[i].info for i in spans}.values())

    def rows(self, part: str) -> np.ndarray:
        """All the training windows, or the middle window of a few records of each subject."""
        own = self.windows[self.windows["part"] == part]
        if part == "train":
            return own.index.to_numpy()
        rows = []
        for _, of_subject in own.groupby("subject"):
            middles = [
                index[len(index) // 2] for index in of_subject.groupby("record").groups.values()
            ]
            count = min(len(middles), SCORED_RECORDS[part])
            rows += [middles[k * len(middles) // count] for k in range(count)]
        return np.array(rows, dtype=int)

    def setup(self, stage: str | None = None) -> None:
        """Filter the recordings and remove their hum, unless the cache has them."""
        if hasattr(self, "cache"):
            return
        spans = self.spans
        folder = cache_folder_for({"targets": vars(self.pipeline.preprocess)}, SIGNAL_CODE)
        shapes = [(span.samples_at(self.fs),) for span in spans]
        self.cache = ArrayCache(folder, [span.key for span in spans], shapes)

        def read(batch: list[int]) -> Tensor:
            span = spans[batch[0]]
            return torch.from_numpy(span.info.record.load().signal[span.start : span.stop])

        def clean(batch: list[int], raw: Tensor) -> list[Tensor]:
            filtered = self.pipeline.clean(raw[None], spans[batch[0]].info.fs, denoise=False)
            return [remove_lines(filtered, self.fs)[0]]

        batches = [[i] for i in range(len(spans))]
        threads = torch.get_num_threads()
        fill(self.cache, batches, read, clean, threads=threads, description="Filtering")

    def train_dataloader(self) -> DataLoader[Pairs]:
        rows = self.rows("train")
        size = self.loader.batch_size or 1
        weights = balancing_weights(self.windows.iloc[rows], self.loader.balance)
        count = max(len(rows) // 3, size * self.loader.min_batches)  # the windows overlap
        return self._loader(rows, size, [], seed=self.seed, weights=weights, count=count)

    def val_dataloader(self) -> DataLoader[Pairs] | list[DataLoader[Pairs]]:
        rows = self.rows("val")
        return self._loader(rows, 1, self.kinds) if len(rows) else []

    def test_dataloader(self) -> DataLoader[Pairs]:
        return self._loader(self.rows("test"), 1, self.kinds)

    def scored_pairs(self, row: int) -> Pairs:
        return self._dataset(self.kinds)[np.array([row])]

    def on_after_batch_transfer(self, batch: Pairs, dataloader_idx: int) -> Pairs:
        """Resample a training batch by a random factor, and add its noise on the device."""
        if batch.noisy.numel():
            return batch
        samples = batch.clean.shape[-1]
        factor = RATE_FACTORS[int(torch.randint(len(RATE_FACTORS), ()))]
        fs = self.fs / 2 if factor <= 0.5 else self.fs  # the other factors change the speed

        def resampled(x: Tensor) -> Tensor:
            return torch.fft.irfft(torch.fft.rfft(x), round(factor * samples))

        rest = None
        if self.rest:
            starts = torch.randint(len(self.rest["train"]), (len(batch.row),)).tolist()
            pieces = [_piece_of(self.rest["train"], start, samples) for start in starts]
            rest = resampled(torch.stack(pieces).to(batch.clean))
        return Pairs(*self.noise.pair(resampled(batch.clean), fs, rest), fs, batch.row)

    def _dataset(self, kinds: list[str]) -> "_Windows":
        self.setup()
        places = self.windows[["span", "start"]].to_numpy()
        rest = self.rest.get("scored")
        return _Windows(self.cache, places, self.pipeline.window, self.fs, kinds, rest)

    def _loader(self, rows: np.ndarray, size: int, kinds: list[str], **order: Any) -> Any:
        return self.loader.build(self._dataset(kinds), rows, size, self.trainer, **order)


@dataclass(eq=False)
class _Windows(Dataset[Pairs]):
    """With `kinds`, a window gets a row for each, whose noise is the same in every run."""

    cache: ArrayCache
    places: np.ndarray  # (windows, 2) each one's span and start
    samples: int
    fs: float
    kinds: list[str]
    rest: Tensor | None

    def __getitem__(self, rows: np.ndarray) -> Pairs:
        clean = torch.stack([self._window(*place) for place in self.places[rows].tolist()])
        if not self.kinds:
            return Pairs(clean, clean[:, :0], self.fs, torch.tensor(rows))
        span, start = self.places[rows[0]].tolist()
        rng = np.random.default_rng([zlib.crc32(self.cache.names[span].encode()), start])
        noise = torch.stack([self._noise(kind, rng) for kind in self.kinds])
        clean = with_unit_sd(clean).repeat(len(noise), 1)
        noisy = clean + with_unit_sd(noise) * 10 ** (-rng.choice(SCORED_SNR_DB) / 20)
        return Pairs(clean, noisy, self.fs, torch.tensor(rows))

    def _window(self, span: int, start: int) -> Tensor:
        window = self.cache.read(span)[start : start + self.samples]
        live = without_held(window)
        live = live if len(live) > len(window) // 4 else window
        return mirror(live, 0, self.samples - len(live))

    def _noise(self, kind: Any, rng: np.random.Generator) -> Tensor:
        if kind == "rest" and self.rest is not None:
            return _piece_of(self.rest, int(rng.integers(len(self.rest))), self.samples)
        return torch.from_numpy(noise_of(kind, self.samples, self.fs, rng)).float()


def _piece_of(rest: Tensor, start: int, samples: int) -> Tensor:
    """A short recording goes on backward, and then forward again."""
    place = (start + torch.arange(samples)) % (2 * len(rest))
    return rest[torch.minimum(place, 2 * len(rest) - 1 - place)]
