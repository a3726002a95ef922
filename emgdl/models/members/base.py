"""What a member provides, and the weighted mean of several members' logits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from emgdl.data.datamodule import EmgDataModule
from emgdl.dsp.frames import by_rows
from emgdl.utils.devices import on_host
from emgdl.utils.memo import remembered

WINDOWS_AT_ONCE = 12  # larger temporaries are slower, and fragment the heap


class Member(nn.Module):
    """Its `forward(signal, features)` takes windows in mV and scaled features, and gives logits.

    Its parameters, if it has any, are trained by gradients under a loss of their own.
    """

    embedding_width = 0

    @property
    def learns_by_gradient(self) -> bool:
        return next(self.parameters(), None) is not None

    def embed(self, signal: Tensor, features: Tensor) -> Tensor:
        """(batch, `embedding_width`). Only a model's main member is asked for it."""
        raise NotImplementedError

    def fit(self, data: EmgDataModule) -> None:
        """Fit whatever needs no gradients to the training part. It replaces an earlier fit."""

    def start_fine_tuning(self) -> None:
        """From now on, `fit` starts from the present weights."""

    def hidden_matrices(self) -> list[nn.Parameter]:
        """The parameters that Muon trains."""
        return []


class LogitEnsemble(nn.ModuleDict):
    """Members by name, and the share of the logits that each gives."""

    def __init__(self, members: Mapping[str, Member], shares: Mapping[str, float]) -> None:
        super().__init__(members)
        self.shares = dict(shares)

    def __getitem__(self, name: str) -> Member:
        return cast(Member, super().__getitem__(name))

    def each(self) -> list[Member]:
        return [self[name] for name in self]

    def forward(
        self, signal: Tensor, features: Tensor, shares: Mapping[str, float] | None = None
    ) -> Tensor:
        """With `shares`, only the members that it names take part."""
        shares = shares or self.shares
        return self.mean({name: self.logits(name, signal, features) for name in shares}, shares)

    def logits(self, name: str, signal: Tensor, features: Tensor) -> Tensor:
        member = self[name]
        return remembered(signal, (member, "logits"), partial(member, features=features)).float()

    def mean(self, logits: Mapping[str, Tensor], shares: Mapping[str, float]) -> Tensor:
        total = sum(shares[name] for name in logits)
        return torch.stack([shares[name] / total * own for name, own in logits.items()]).sum(dim=0)


def in_small_batches(transform: Callable[[Tensor], Tensor], signal: Tensor) -> Tensor:
    """`transform(signal)`, a few windows at a time on a CPU. An exported graph takes them all."""
    if not on_host(signal):
        return transform(signal)
    return by_rows(transform, signal, WINDOWS_AT_ONCE * signal.shape[-1])


def training_windows_by_record(data: EmgDataModule) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The table of the training windows, and each record's positions in it."""
    windows = data.index.windows.iloc[data.rows("train")]
    return windows, list(windows.groupby("record").indices.values())
