"""Which windows make up each batch, and reading them from the cache."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import torch
from lightning import Trainer
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from emgdl.data.signal_cache import SignalCache
from emgdl.settings import FROM_YAML, defaults_from, run_defaults

MOST_GROWTH = 3  # of a table whose rows are repeated; beyond it, the lightest are thinned
SAMPLES_PER_TEST_BATCH = 1 << 18
ROWS_PER_TEST_BATCH = 4096  # for a model that reads features alone

Balance = Literal["subjects", "classes"] | None


class Batch(NamedTuple):
    """What a model's steps receive.

    Attributes:
        signal: (batch, time) cleaned windows in mV, or (batch, 0) if the model reads none.
        features: (batch, features), not yet scaled.
        label: (batch,) positions in `EmgDataModule.classes`.
        row: (batch,) the windows' rows in `EmgDataModule.windows()`.
    """

    signal: Tensor
    features: Tensor
    label: Tensor
    row: Tensor


class TrainingSet(NamedTuple):
    """The whole training part at once, for what is fitted in one go.

    Attributes:
        features: (windows, features).
        label: (windows,) positions in `EmgDataModule.classes`.
        weight: (windows,) shares that sum to 1, and balance the classes as `balance` says.
        group: (windows,) numbers of what the split keeps whole, such as subjects.
    """

    features: Tensor
    label: Tensor
    weight: Tensor
    group: Tensor


@defaults_from("loader", run_defaults("loader"))
@dataclass(frozen=True, kw_only=True)
class LoaderOptions:
    """conf/train.yaml explains each setting, under `loader`."""

    batch_size: PositiveInt | None = FROM_YAML
    min_batches: PositiveInt = FROM_YAML
    balance: Balance = FROM_YAML
    random_crop: bool = FROM_YAML
    num_workers: NonNegativeInt = FROM_YAML
    pin_memory: bool = FROM_YAML

    def build(
        self, dataset: Dataset, rows: np.ndarray, size: int, trainer: Trainer | None, **order: Any
    ) -> DataLoader:
        """This process's batches of `rows`. `order` goes to `RowSampler`."""
        rank, world_size = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        return LazyLoader(
            dataset,
            batch_size=None,  # the sampler yields whole batches
            sampler=RowSampler(rows, size, rank=rank, world_size=world_size, **order),
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            pin_memory=self.pin_memory,
            generator=torch.Generator(),  # so as not to draw on the one that dropout uses
        )


class LazyLoader(DataLoader):
    """Its workers get their first rows only when the first batch is needed.

    Lightning makes the iterator before it tells the sampler which epoch a resumed run is in.
    """

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        yield from super().__iter__()


def evaluation_batch_size(window: int, *, with_signal: bool) -> int:
    return max(1, SAMPLES_PER_TEST_BATCH // window) if with_signal else ROWS_PER_TEST_BATCH


def balancing_weights(windows: pd.DataFrame, balance: Balance) -> np.ndarray:
    """A share for each window, under which classes, and the subjects in them, count alike."""
    levels = {
        "subjects": [["subject", "label"], ["cohort", "label"], ["label"]],
        "classes": [["label"]],
        None: [],
    }
    table = windows.assign(weight=1.0)
    for level in levels[balance]:
        table["weight"] /= table.groupby(level)["weight"].transform("sum")
    return (table["weight"] / table["weight"].sum()).to_numpy()


def repeated_by_weight(weights: np.ndarray) -> np.ndarray:
    """Positions, each repeated in proportion to its weight, with nothing left to chance."""
    shares = weights / weights.sum()
    count = min(round(1 / shares.min()), MOST_GROWTH * len(shares))
    return np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count)


class WindowDataset(Dataset[Batch]):
    """Indexed by an array of rows, it gives a whole batch."""

    def __init__(self, windows: pd.DataFrame, cache: SignalCache, *, with_signal: bool) -> None:
        self.signals, self.features, self.with_signal = cache.signals, cache.features, with_signal
        self.window_span_samples = cache.pipeline.window_span_samples
        self.stride = cache.pipeline.stride
        self.span, self.start, self.label = windows[["span", "start", "label"]].to_numpy().T
        self.place_in_span = windows.groupby("span").cumcount().to_numpy()

    def __len__(self) -> int:
        return len(self.label)  # where Lightning's search for a batch size stops

    def __getitem__(self, rows: np.ndarray) -> Batch:
        features = torch.empty(len(rows), self.features.shapes[0][1])
        places = zip(self.span[rows].tolist(), self.place_in_span[rows].tolist(), strict=True)
        for k, (span, place) in enumerate(places):
            features[k] = self.features[span][place]
        signal = self.signal(rows) if self.with_signal else torch.empty(len(rows), 0)
        return Batch(signal, features, torch.tensor(self.label[rows]), torch.tensor(rows))

    def signal(self, rows: np.ndarray, shifts: np.ndarray | int = 0) -> Tensor:
        """(rows, time): the windows, moved by `shifts` samples as far as their spans allow."""
        windows = []
        starts = self.start[rows] + shifts
        for span, wanted in zip(self.span[rows].tolist(), starts.tolist(), strict=True):
            signal = self.signals[span]
            start = min(max(wanted, 0), len(signal) - self.window_span_samples)
            windows.append(signal[start : start + self.window_span_samples : self.stride])
        return torch.stack(windows)


class TrainingWindows(WindowDataset):
    """It also draws further windows of a subject, from the training part alone."""

    def __init__(self, windows: pd.DataFrame, cache: SignalCache, rows: np.ndarray) -> None:
        super().__init__(windows, cache, with_signal=True)
        self.group = windows.groupby(["subject", "label"]).ngroup().to_numpy()
        self.rows_by_group = rows[np.argsort(self.group[rows], kind="stable")]
        self.sizes = np.bincount(self.group[rows], minlength=self.group.max() + 1)
        self.firsts = self.sizes.cumsum() - self.sizes

    def others_of_subject(self, rows: np.ndarray) -> Tensor:
        """(rows, time): for each row, a random window with the same subject and label."""
        group = self.group[rows]
        drawn = torch.randint(1 << 30, (len(rows),)).numpy() % self.sizes[group]
        windows = self.signal(self.rows_by_group[self.firsts[group] + drawn])
        # A window may be drawn twice, and its potentials must not coincide.
        shifts = torch.randint(windows.shape[-1], (len(rows),)).tolist()
        return torch.stack([w.roll(shift) for w, shift in zip(windows, shifts, strict=True)])


class RowSampler(DistributedSampler[np.ndarray]):
    """One process's batches of rows in an epoch, which depend on the seed and the epoch alone.

    With `weights` it draws `count` rows; else it takes each once, shuffled if there is a `seed`.
    The processes' shares are padded to one length, so results may hold a row twice. Lightning
    leaves a DistributedSampler as it is.
    """

    def __init__(
        self,
        rows: np.ndarray,
        batch_size: int,
        *,
        rank: int,
        world_size: int,
        seed: int | None = None,
        weights: np.ndarray | None = None,
        count: int | None = None,
    ) -> None:
        self.rows, self.batch_size, self.weights = rows, batch_size, weights
        self.rank, self.num_replicas, self.epoch = rank, world_size, 0
        self.shuffle, self.seed = seed is not None, seed or 0
        self.count = count or len(rows)

    def __len__(self) -> int:
        return math.ceil(self.count / self.num_replicas / self.batch_size)

    def __iter__(self) -> Iterator[np.ndarray]:
        rows, rng = self.rows, np.random.default_rng([self.seed, self.epoch])
        if self.weights is not None:
            rows = rng.choice(rows, self.count, p=self.weights)
        elif self.shuffle:
            rows = rng.permutation(rows)
        padded = np.resize(rows, math.ceil(self.count / self.num_replicas) * self.num_replicas)
        yield from np.array_split(padded[self.rank :: self.num_replicas], len(self))
