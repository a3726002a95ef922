"""Ridge regression on the MiniRocket transform of the window in mV."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.architectures.minirocket import TAPS, MiniRocketTransform
from emgdl.data.batches import balancing_weights
from emgdl.data.datamodule import EmgDataModule
from emgdl.models.members.base import Member, in_small_batches, training_windows_by_record
from emgdl.pipeline import Shape
from emgdl.utils.devices import without_autocast
from emgdl.utils.memo import remembered

# Stored weights depend on these four.
DILATIONS = (1, 2, 3, 5, 9, 15, 25, 44, 75, 128)
BIASES = 4
STRIDE = 13
COMPONENTS = 64

WINDOWS_PER_MEAN = 5
FEWEST_MEANS, MOST_MEANS = 200, 2000  # of each kind: as recorded, and altered
PENALTY = 20.0  # on the squared weights, per subject
LOGIT_SCALE = 6  # gives the regression's outputs, which lie near 0 or 1, the size of logits


class MiniRocketModel(Member):
    """It is fitted in one go, and so holds buffers alone.

    One window's features are noisy, so it is fitted on their means over a few windows of a record.
    With `embeds`, it keeps the features' first principal components, which are its embedding.
    """

    mean: Tensor
    scale: Tensor
    components: Tensor  # (features, embedding_width)

    def __init__(self, shape: Shape, *, embeds: bool = False) -> None:
        super().__init__()
        self.embedding_width = COMPONENTS if embeds else 0
        self.padding = max(0, TAPS - shape.window)
        dilations = [d for d in DILATIONS if (TAPS - 1) * d < shape.window + self.padding]
        self.transform = MiniRocketTransform(dilations, BIASES, STRIDE)
        width = self.transform.width
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))
        self.register_buffer("components", torch.zeros(width, self.embedding_width))
        self.regression = _Regression(width, shape.classes)
        self._starting_weights: Tensor | None = None

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        return LOGIT_SCALE * self.regression(self._standardised(signal))

    def embed(self, signal: Tensor, features: Tensor) -> Tensor:
        with without_autocast(signal.device):
            return self._standardised(signal) @ self.components

    def _standardised(self, signal: Tensor) -> Tensor:
        return (remembered(signal, "minirocket", self._transformed) - self.mean) / self.scale

    def _transformed(self, signal: Tensor) -> Tensor:
        return in_small_batches(self.transform, F.pad(signal, (0, self.padding)))

    def start_fine_tuning(self) -> None:
        """The scaling is then kept, and the penalty is on the change of the weights."""
        self._starting_weights = self.regression.weights.clone()

    def fit(self, data: EmgDataModule) -> None:
        groups, rows = _groups_of_windows(data)
        kinds = [data.signal_batches(rows), data.altered_batches(rows)]
        x = torch.cat([self._group_means(signals) for signals in kinds])
        if self._starting_weights is None:
            self.mean.copy_(x.mean(dim=0))
            self.scale.copy_(x.std(dim=0) + 1e-3)
        x = ((x - self.mean) / self.scale).cpu()  # not every device has the solvers
        groups = pd.concat([groups] * len(kinds))
        label = torch.tensor(groups["label"].to_numpy())
        weight = x.new_tensor(balancing_weights(groups, data.loader.balance))
        with without_autocast(x.device):
            if self._starting_weights is None and self.embedding_width:
                self.components.copy_(_principal_components(x))
            penalty = PENALTY / groups["subject"].nunique()
            self.regression.fit(x, label, weight, penalty, self._starting_weights)

    def _group_means(self, signals: Iterable[Tensor]) -> Tensor:
        features = torch.cat([self._transformed(signal.to(self.mean)) for signal in signals])
        return features.unflatten(0, (-1, WINDOWS_PER_MEAN)).mean(dim=1)


class _Regression(torch.nn.Module):
    """Ridge regression of the one-hot labels."""

    weights: Tensor  # (features + 1, classes); the last row holds the biases

    def __init__(self, features: int, classes: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.zeros(features + 1, classes))

    def forward(self, x: Tensor) -> Tensor:
        with without_autocast(x.device):
            return x @ self.weights[:-1] + self.weights[-1]

    def fit(
        self, x: Tensor, label: Tensor, weight: Tensor, penalty: float, start: Tensor | None
    ) -> None:
        """`weight` sums to 1. There are fewer rows than features, so it solves the dual problem."""
        start = torch.zeros(self.weights.shape) if start is None else start.cpu()
        target = F.one_hot(label, start.shape[-1]) - (x @ start[:-1] + start[-1])
        x_mean, target_mean = weight @ x, weight @ target
        root = weight.sqrt()[:, None]
        rows = root * (x - x_mean)
        gram = (rows @ rows.T).double() + penalty * torch.eye(len(rows))
        slopes = rows.T @ torch.linalg.solve(gram, (root * (target - target_mean)).double()).float()
        self.weights.copy_(start + torch.cat([slopes, (target_mean - x_mean @ slopes)[None]]))


def _groups_of_windows(data: EmgDataModule) -> tuple[pd.DataFrame, np.ndarray]:
    """A table with a row for each group of one record's windows, and all the groups' windows."""
    windows, by_record = training_windows_by_record(data)
    rng = np.random.default_rng(data.seed)
    records = rng.permutation(len(by_record))[:MOST_MEANS].repeat(
        -(-FEWEST_MEANS // len(by_record))
    )
    groups = [np.resize(rng.permutation(by_record[k]), WINDOWS_PER_MEAN) for k in records]
    drawn = windows.iloc[np.concatenate(groups)]
    return drawn.iloc[::WINDOWS_PER_MEAN], drawn.index.to_numpy()


def _principal_components(x: Tensor) -> Tensor:
    """(columns, COMPONENTS), for centred rows."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        return torch.svd_lowrank(x, COMPONENTS)[2]
