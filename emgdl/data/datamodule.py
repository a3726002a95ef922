"""From a cohort's files to batches of windows.

`select_records` lists the records. `WindowIndex` reads and splits them, before any filter runs.
`SignalCache` takes each through the `SignalPipeline` once. `RowSampler` chooses the windows of a
batch, and `WindowDataset` reads them from that cache.
"""

import copy
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import torch
from lightning import LightningDataModule
from pydantic import NonNegativeInt
from torch.utils.data import DataLoader

from emgdl.cohorts.base import Cohort, cohort_from
from emgdl.cohorts.perturb import Perturb
from emgdl.data.augment import Augment
from emgdl.data.batches import (
    Batch,
    LoaderOptions,
    TrainingSet,
    TrainingWindows,
    WindowDataset,
    balancing_weights,
    evaluation_batch_size,
    repeated_by_weight,
)
from emgdl.data.choices import (
    Part,
    feature_sets,
    module_from,
    options_from,
    pipeline_from,
    require_same_weights,
    signal_network_defaults,
)
from emgdl.data.copies import Copies
from emgdl.data.index import WindowIndex
from emgdl.data.selection import Classes, Selection, checked_classes, select_records
from emgdl.data.signal_cache import SignalCache
from emgdl.data.signal_quality import SignalQuality
from emgdl.data.splits import CONTROL, TEST, TRAIN, VAL, Split
from emgdl.data.where import Where
from emgdl.errors import listing, require
from emgdl.pipeline import Shape
from emgdl.pipeline.preprocess import Preprocess
from emgdl.settings import Settings, checked, configure
from emgdl.utils.devices import device_for_transforms, without_autocast

PartName = Literal["train", "val", "test", "controls"]


class EmgDataModule(LightningDataModule):
    """Reads, splits, denoises and windows a cohort, and serves it as `Batch`es.

    The first seven arguments take the name of a config option, a dictionary of its settings, or
    an object. Without features, the windows and batches are by default those of the networks on
    the command line. With features, they are those of `model=mlp`.

    Args:
        cohort: Such as "emglab", or `emgdl.data.Folder(root="lab")`.
        test_cohort: Another cohort to test on, whole.
        split: Such as "subject", or `emgdl.data.Split(folds=5)`.
        preprocess: Such as "unfiltered", or `emgdl.data.Preprocess(mains_hz=60)`.
        denoise: Such as "gcd", or an `nn.Module` from (batch, time) to (batch, time).
        features: Such as "muap", an `nn.Module` with `names`, a list of those, or "none".
        augment: Such as "none", or an `nn.Module` that alters (batch, time) training windows.
        classes: Use only these classes. A dictionary merges them, such as
            `{"normal": ["healthy"], "abnormal": ["myopathy", "neuropathy"]}`.
        where: Use only the records of `cohort` with these details, such as
            `{"muscle": "biceps", "age": [18, 65]}`.
        test_where: The same for `test_cohort`.
        perturb: The settings of deliberate damage, as under `perturb` in conf/train.yaml.
        copies: The settings of altered copies to train on, such as `{"count": 2}`, as under
            `copies` there.
        fold: Which of the split's folds to serve, from 0.
        seed: Decides the split, unless that has its own, the order of the batches, and any weights
            that a denoiser or feature set draws when it is built from its settings.
        **loader: `batch_size`, `num_workers`, `pin_memory`, `min_batches`, `balance` and
            `random_crop`, as under `loader` in conf/train.yaml.

    Examples:
        >>> data = EmgDataModule("simulated", denoise="gcd", features="multiscale")
        >>> data.shape
        Shape(classes=3, features=63, window=4000, fs=8000.0)
    """

    cache: SignalCache  # these two exist after `prepare_data` or `setup`
    quality: SignalQuality

    def __init__(
        self,
        cohort: str | Settings | Cohort = "simulated",
        *,
        test_cohort: str | Settings | Cohort | None = None,
        split: str | Settings | Split = "auto",
        preprocess: str | Settings | Preprocess | None = None,
        denoise: Part | None = "none",
        features: Part | Sequence[Part] | None = "none",
        augment: Part | None = "standard",
        classes: Classes | None = None,
        where: Where | None = None,
        test_where: Where | None = None,
        perturb: Settings | None = None,
        copies: Settings | None = None,
        fold: int = 0,
        seed: int = 0,
        **loader: Any,
    ) -> None:
        super().__init__()
        self.seed: int = checked("seed", seed, NonNegativeInt)
        self.cohort = cohort_from(cohort, "data")
        self.test_cohort = cohort_from(test_cohort, "test_data") if test_cohort else None
        self.wanted_classes = checked_classes(classes)
        self._filters = (where, test_where)
        self.split = options_from(split, "split", Split)
        if self.split.seed is None:
            self.split = replace(self.split, seed=self.seed)
        self.fold, self.train_on_val = fold, False
        if not self.split.leaves_sites_out:
            self._check_fold()
        self.perturb = configure("perturb", Perturb, perturb or {}, seed=self.seed)
        self.copies = configure("copies", Copies, copies or {}, seed=self.seed)
        if not feature_sets(features):
            network = signal_network_defaults()
            loader = network["loader"] | loader
            if isinstance(preprocess, dict | None):
                preprocess = network["preprocess"] | (preprocess or {})
        filters = options_from(preprocess or "standard", "preprocess", Preprocess)
        self.pipeline = pipeline_from(filters, denoise, features, self.seed)
        self.augment = module_from(augment, "augment")
        if isinstance(self.augment, Augment):
            self.augment.fs = self.pipeline.fs / self.pipeline.stride
        self.loader = configure("loader", LoaderOptions, loader)
        self.seconds: dict[str, float] = {}

    @cached_property
    def selection(self) -> Selection:
        return select_records(self.cohort, self.test_cohort, self.wanted_classes, *self._filters)

    @cached_property
    def index(self) -> WindowIndex:
        with self._timed("read"):
            index = WindowIndex(
                self.selection, self.split, self.perturb, self.copies, self.pipeline
            )
        self.split = replace(self.split, folds=index.split.folds)  # the sites decide their number
        self._check_fold()
        return index

    def _check_fold(self) -> None:
        require(
            self.fold in range(self.split.folds),
            f"fold={self.fold} is not one of the split's {self.split.folds}, which count from 0. "
            "Lower it, or pass split=emgdl.data.Split(folds=...).",
        )

    @property
    def classes(self) -> list[str]:
        """The classes' names, in the order of the labels and probabilities."""
        return self.selection.classes

    @property
    def shape(self) -> Shape:
        """What to build a model for. It is known before any signal is read."""
        return self.pipeline.shape(len(self.classes))

    @property
    def batch_size(self) -> int | None:
        """That of training. Lightning's `Tuner.scale_batch_size` sets it."""
        return self.loader.batch_size

    @batch_size.setter
    def batch_size(self, size: int | None) -> None:
        self.loader = replace(self.loader, batch_size=size)

    def prepare_data(self) -> None:
        """Read and split the records, and compute whatever the cache lacks.

        Lightning calls it in one process only, so several processes leave the work to `setup`.
        """
        if not self.trainer or self.trainer.world_size == 1:
            self.setup()

    def setup(self, stage: str | None = None) -> None:
        """Open the data in this process, and share with the others what is left to compute."""
        if stage and self.trainer and self.trainer.world_size > 1:
            require_same_weights(self.pipeline, self.trainer.strategy)
        self.prepare_on(self.trainer.strategy.root_device if self.trainer else torch.device("cpu"))

    def prepare_on(self, device: torch.device) -> None:
        if hasattr(self, "quality"):
            return
        device = device_for_transforms(device)
        self.cache = SignalCache(self.index, self.pipeline, device)
        with self._timed("preprocess"), without_autocast(device):
            self.cache.fill_signals()
        with self._timed("features"), without_autocast(device):
            self.cache.fill_features()
        with self._timed("quality"):
            self.cache.fill_profiles()
        self.quality = SignalQuality(self.index, self.cache)

    def for_fold(self, fold: int, seed: int, *, train_on_val: bool = False) -> Self:
        """Another fold of the same prepared data. `train_on_val` leaves no validation part."""
        other = copy.copy(self)
        other.fold, other.seed, other.train_on_val = fold, seed, train_on_val
        return other

    def rows(self, part: PartName) -> np.ndarray:
        """The rows of `windows()` that are in a part."""
        self.setup()
        return self.index.rows(self.fold, *self.parts_of(part), copies=part == "train")

    def parts_of(self, part: PartName) -> list[int]:
        parts = {"train": [TRAIN], "val": [VAL], "test": [TEST], "controls": [CONTROL]}
        if self.train_on_val:
            parts |= {"train": [TRAIN, VAL], "val": []}
        return parts[part]

    def signal_batches(self, rows: np.ndarray) -> Iterator[torch.Tensor]:
        """These rows' cleaned windows (batch, time), a bounded number at a time."""
        dataset = WindowDataset(self.index.windows, self.cache, with_signal=True)
        size = evaluation_batch_size(self.pipeline.window, with_signal=True)
        for first in range(0, len(rows), size):
            yield dataset.signal(rows[first : first + size])

    def altered_batches(self, rows: np.ndarray) -> Iterator[torch.Tensor]:
        """Training windows (batch, time) under the augmentation, the same in every call.

        `Augment` adds no noise here, since that is unlike what a denoiser leaves.
        """
        self._training_windows = TrainingWindows(self.index.windows, self.cache, self.rows("train"))
        other = copy.copy(self)
        if isinstance(self.augment, Augment):
            other.augment = copy.copy(self.augment)
            other.augment.snr_db = None
        size = evaluation_batch_size(self.pipeline.window, with_signal=True)
        for first in range(0, len(rows), size):
            with torch.random.fork_rng(devices=[]), torch.no_grad():
                torch.default_generator.manual_seed(self.seed + first)
                signal = other.augmented(self._training_windows[rows[first : first + size]])
            yield signal

    def windows(self, part: PartName | None = None) -> pd.DataFrame:
        """A row per window, with its `subject`, `record`, `class`, `start_s` and `stop_s`.

        `copy` marks those of altered copies. The rows of "test" are in the order in which
        `Trainer.predict` returns them.
        """
        self.setup()
        table = self.index.windows[["subject", "record", "class", "start_s", "stop_s", "copy"]]
        return table if part is None else table.iloc[self.rows(part)]

    def features_of(self, part: PartName) -> torch.Tensor:
        """(windows, features) of a part, not scaled, in the order of `windows(part)`."""
        rows = self.rows(part)
        return WindowDataset(self.index.windows, self.cache, with_signal=False)[rows].features

    def feature_table(self) -> pd.DataFrame:
        """The whole cohort's features, not scaled, with a row per window.

        The first columns are `subject`, `record`, `class`, `part` (in this fold) and `start_s`,
        then `cohort` if there are several, and the records' details. The features follow, and
        `attrs["features"]` lists their names. Altered copies are left out. Windows of one subject
        are alike, so group by `subject` in any cross-validation.
        """
        names = self.pipeline.features.names
        require(names, 'There are no features. Choose a set, e.g. features="multiscale".')
        self.setup()
        table = self.index.table_of_windows(self.fold)
        require(
            not (both := sorted(set(table) & set(names))),
            f"The cohort and the features both have a column {listing(both)}. Rename the cohort's.",
        )
        dataset = WindowDataset(self.index.windows, self.cache, with_signal=False)
        features = pd.DataFrame(dataset[table.index.to_numpy()].features.numpy(), columns=names)
        table = pd.concat([table.reset_index(drop=True), features], axis=1)
        table.attrs["features"] = list(names)
        return table

    def training_set(self) -> TrainingSet:
        """The training part's features and labels, all at once."""
        rows = self.rows("train")
        table = self.index.windows.iloc[rows]
        label = torch.tensor(table["label"].to_numpy())
        weight = torch.tensor(balancing_weights(table, self.loader.balance))
        group = torch.tensor(pd.factorize(table[self.index.split.column])[0])
        return TrainingSet(self.features_of("train"), label, weight, group)

    def train_dataloader(self) -> DataLoader[Batch]:
        """Batches that are drawn at random, so that classes and subjects count alike."""
        rows, size = self.rows("train"), self.loader.batch_size
        self._training_windows = TrainingWindows(self.index.windows, self.cache, rows)
        weights = None
        if self.loader.balance:
            weights = balancing_weights(self.index.windows.iloc[rows], self.loader.balance)
        if size is None:
            whole = rows if weights is None else rows[repeated_by_weight(weights)]
            return self._loader(whole, len(whole), seed=self.seed)
        model = self.trainer.lightning_module if self.trainer else None
        count = getattr(model, "windows_per_epoch", max(len(rows), size * self.loader.min_batches))
        return self._loader(rows, size, seed=self.seed, weights=weights, count=count)

    def val_dataloader(self) -> DataLoader[Batch] | list[DataLoader[Batch]]:
        """The validation part in order, or an empty list if there is none."""
        return self._in_order("val") if len(self.rows("val")) else []

    def test_dataloader(self) -> DataLoader[Batch]:
        """The test part in order."""
        return self._in_order("test")

    def predict_dataloader(self) -> DataLoader[Batch]:
        """The test part in order. For new files, use `emgdl.load(checkpoint).predict`."""
        return self._in_order("test")

    def on_before_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        """Move each training window at random, and add other windows to some.

        Done here, it does not depend on the workers, and reads nothing back from a GPU.
        """
        if not self._augments(batch):
            return batch
        # Under a split by window, a moved window would reach into the test windows beside it.
        if self.loader.random_crop and self.index.split.by != "window":
            span = self.pipeline.window_span_samples
            shifts = torch.randint(span, (len(batch.row),)).numpy() - span // 2
            batch.signal.copy_(self._training_windows.signal(batch.row.numpy(), shifts))
        self._add_other_windows(batch.signal, batch.row)
        return batch

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        """Augment the training windows, on the model's device."""
        if not self._augments(batch):
            return batch
        return batch._replace(signal=self.augment.to(batch.signal.device)(batch.signal))

    def augmented(self, batch: Batch) -> torch.Tensor:
        """The windows of a training batch on the CPU, altered at random."""
        signal = batch.signal.clone()
        self._add_other_windows(signal, batch.row)
        return self.augment.to(signal.device)(signal)

    def _add_other_windows(self, signal: torch.Tensor, row: torch.Tensor) -> None:
        """In place, so that pinned memory stays pinned."""
        if isinstance(self.augment, Augment):
            position, weight = self.augment.summands(signal)
            if len(position):
                others = self._training_windows.others_of_subject(row[position].numpy())
                signal.index_add_(0, position, others.to(signal) * weight[:, None])

    def _augments(self, batch: Batch) -> bool:
        return bool(self.trainer and self.trainer.training and batch.signal.shape[1])

    @property
    def _with_signal(self) -> bool:
        model = self.trainer.lightning_module if self.trainer else None
        return getattr(model, "reads_signal", True)

    def _in_order(self, part: PartName) -> DataLoader[Batch]:
        size = evaluation_batch_size(self.pipeline.window, with_signal=self._with_signal)
        return self._loader(self.rows(part), size)

    def _loader(self, rows: np.ndarray, batch_size: int, **order: Any) -> DataLoader[Batch]:
        dataset = WindowDataset(self.index.windows, self.cache, with_signal=self._with_signal)
        return self.loader.build(dataset, rows, batch_size, self.trainer, **order)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[stage] = time.perf_counter() - start
