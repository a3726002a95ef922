"""Batches of windows for one fold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset, Sampler

from emgdl.data.corpus import Corpus
from emgdl.data.splits import TEST, TRAIN, VAL
from emgdl.data.store import Store


class Batch(NamedTuple):
    signal: Tensor  # (batch, time), or (batch, 0) for a model that does not read it
    features: Tensor  # (batch, features)
    label: Tensor
    row: Tensor  # in the corpus's table of windows


class TrainingSet(NamedTuple):
    """The whole training part at once, for what is fitted in one go."""

    features: Tensor
    label: Tensor
    weight: Tensor  # sums to 1, and balances the classes as `loader.balance` says
    group: Tensor  # what the split keeps whole: subjects, records, blocks or windows


@dataclass(frozen=True, kw_only=True)
class Loading:
    """conf/train.yaml explains each setting, under `loader`."""

    batch_size: PositiveInt | None
    min_batches: PositiveInt
    balance: Literal["subjects", "classes"] | None
    random_crop: bool


class EmgDataModule(LightningDataModule):
    def __init__(
        self,
        corpus: Corpus,
        store: Store,
        *,
        fold: int,
        loading: Loading,
        augment: nn.Module,
        signals: bool,
        seed: int,
        train_on_val: bool = False,
    ) -> None:
        super().__init__()
        self.corpus, self.store, self.loading = corpus, store, loading
        self.augment, self.signals, self.seed = augment, signals, seed
        self.train_rows = corpus.rows(fold, TRAIN, *[VAL] * train_on_val)
        self.val_rows = corpus.rows(fold, *[VAL] * (not train_on_val))
        self.test_rows = corpus.rows(fold, TEST)

    def training_set(self) -> TrainingSet:
        table = self.corpus.windows.iloc[self.train_rows]
        whole = _Windows(self, signals=False)[self.train_rows]
        group = torch.tensor(pd.factorize(table[self.corpus.split.column])[0])
        return TrainingSet(whole.features, whole.label, torch.tensor(self._weights()), group)

    def train_dataloader(self) -> DataLoader[Batch]:
        # Under a split by window, a moved crop would reach into the test windows beside it.
        crop = self.loading.random_crop and self.corpus.split.by != "window"
        size = self.loading.batch_size or len(self.train_rows)
        count = max(len(self.train_rows), (self.loading.batch_size or 0) * self.loading.min_batches)
        return self._loader(self.train_rows, size, count, shuffle=True, crop=crop)

    def val_dataloader(self) -> list[DataLoader[Batch]]:
        return [self._in_order(self.val_rows)] if len(self.val_rows) else []

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._in_order(self.test_rows)

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        if self.signals and self.trainer and self.trainer.training:
            return batch._replace(signal=self.augment.to(batch.signal.device)(batch.signal))
        return batch

    def _in_order(self, rows: np.ndarray) -> DataLoader[Batch]:
        size = max(1, (1 << 18) // self.store.chain.window) if self.signals else 4096
        return self._loader(rows, size, len(rows), shuffle=False, crop=False)

    def _loader(
        self, rows: np.ndarray, size: int, count: int, *, shuffle: bool, crop: bool
    ) -> DataLoader[Batch]:
        rank, ranks = (
            (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        )
        whole = self.loading.batch_size is None
        weights = self._weights() if shuffle and self.loading.balance and not whole else None
        sampler = _Batches(rows, size, count, weights, self.seed if shuffle else None, rank, ranks)
        windows = _Windows(self, signals=self.signals, crop=crop)
        # A generator of its own keeps the loader from drawing on the one that dropout uses.
        return DataLoader(windows, batch_size=None, sampler=sampler, generator=torch.Generator())

    def _weights(self) -> np.ndarray:
        table = self.corpus.windows.iloc[self.train_rows].assign(weight=1.0)
        levels = {
            "subjects": [["subject"], ["cohort", "label"], ["label"]],
            "classes": [["label"]],
            None: [],
        }
        for level in levels[self.loading.balance]:
            table["weight"] /= table.groupby(level)["weight"].transform("sum")
        return (table["weight"] / table["weight"].sum()).to_numpy()


class _Windows(Dataset[Batch]):
    def __init__(self, data: EmgDataModule, *, signals: bool, crop: bool = False) -> None:
        table = data.corpus.windows
        self.store, self.signals, self.crop = data.store, signals, crop
        self.span, self.start, self.label = table[["span", "start", "label"]].to_numpy().T
        self.place = table.groupby("span").cumcount().to_numpy()

    def __getitem__(self, rows: np.ndarray) -> Batch:
        store, chain, spans = self.store, self.store.chain, self.span[rows].tolist()
        features = torch.empty(len(rows), store.n_features)
        for row, (span, place) in enumerate(zip(spans, self.place[rows].tolist(), strict=True)):
            features[row] = store.features(span)[place]
        signal = features[:, :0]
        if self.signals:
            starts = self.start[rows]
            if self.crop:
                starts = (
                    starts + torch.randint(chain.reach, (len(rows),)).numpy() - chain.reach // 2
                )
                starts = starts.clip(0, [len(store.signal(span)) - chain.reach for span in spans])
            pairs = zip(spans, starts.tolist(), strict=True)
            signal = torch.stack([chain.window_at(store.signal(s), start) for s, start in pairs])
        return Batch(signal, features, torch.tensor(self.label[rows]), torch.tensor(rows))


@dataclass
class _Batches(Sampler[np.ndarray]):
    """One process's share of an epoch, which depends on the seed and the epoch alone.

    Shares are padded to the same length, so whoever collects results must drop repeated rows.
    """

    rows: np.ndarray
    size: int
    count: int
    weights: np.ndarray | None
    seed: int | None
    rank: int
    ranks: int
    epoch: int = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return math.ceil(self.count / self.ranks / self.size)

    def __iter__(self) -> Iterator[np.ndarray]:
        rows = self.rows
        if self.seed is not None:
            rng = np.random.default_rng([self.seed, self.epoch])
            drawn = self.weights is not None
            rows = rng.choice(rows, self.count, p=self.weights) if drawn else rng.permutation(rows)
        share = np.resize(rows, self.count + -self.count % self.ranks)[self.rank :: self.ranks]
        yield from np.array_split(share, len(self))
