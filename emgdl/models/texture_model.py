"""Logistic regression on the texture of the band envelopes, which runs beside a network."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.data.batches import balancing_weights
from emgdl.data.datamodule import EmgDataModule
from emgdl.dsp.frames import by_rows, mirror
from emgdl.dsp.texture import MIN_SAMPLES, STATISTICS, texture
from emgdl.utils.devices import without_autocast

WINDOWS_PER_RECORD = 12
MOST_WINDOWS = 8000
WINDOWS_AT_ONCE = 4  # larger temporaries fragment the heap, by 0.2 GB over a large cohort
MOST_COHORTS = 4  # any further ones share the last one's weights
OTHER_COHORTS_WEIGHT = 0.25  # in fitting one cohort's weights
PENALTY = 1.0  # on the squared weights, per subject
GATE_PENALTY = 0.3
ITERATIONS = 50


class TextureModel(nn.Module):
    """It is fitted in one go, on altered windows, and so holds buffers alone.

    Cohorts differ in effort, and so in what disease looks like. Each therefore has weights of its
    own, which are mixed by how much a window resembles that cohort. The last row of every matrix
    holds the biases.
    """

    mean: Tensor
    scale: Tensor
    gate: Tensor  # (statistics + 1, cohorts)
    weights: Tensor  # (statistics + 1, cohorts, classes)

    def __init__(self, classes: int, fs: float) -> None:
        super().__init__()
        self.fs = fs
        self.register_buffer("mean", torch.zeros(STATISTICS))
        self.register_buffer("scale", torch.ones(STATISTICS))
        self.register_buffer("gate", torch.zeros(STATISTICS + 1, MOST_COHORTS))
        self.register_buffer("weights", torch.zeros(STATISTICS + 1, MOST_COHORTS, classes))

    def statistics(self, signal: Tensor) -> Tensor:
        """(batch, time) in mV -> (batch, statistics)."""
        if signal.shape[-1] < MIN_SAMPLES:
            signal = mirror(signal, 0, MIN_SAMPLES - signal.shape[-1])
        with without_autocast(signal.device):
            return texture(signal.to(self.mean.dtype), self.fs)

    def statistics_in_parts(self, signal: Tensor) -> Tensor:
        """The same for loops over many batches. It cannot be exported."""
        return by_rows(self.statistics, signal, WINDOWS_AT_ONCE * signal.shape[-1])

    def forward(self, statistics: Tensor, log_gain: Tensor | float = 0) -> Tensor:
        """The logits, as if the signals had been scaled by a gain: a number, or (batch, 1)."""
        statistics = torch.cat([statistics[:, :1] + log_gain, statistics[:, 1:]], dim=-1)
        with without_autocast(statistics.device):
            x = self._scaled(statistics)
            by_cohort = (x @ self.weights.flatten(1)).unflatten(-1, (MOST_COHORTS, -1))
            return (by_cohort * (x @ self.gate).softmax(dim=-1)[..., None]).sum(dim=1)

    def _scaled(self, statistics: Tensor) -> Tensor:
        return F.pad((statistics - self.mean) / self.scale, (0, 1), value=1)

    def fit(self, data: EmgDataModule) -> None:
        """If it is fitted already, as after `init`, the penalty is on the change of the weights."""
        windows = _drawn(data.index.windows.iloc[data.rows("train")], data.seed)
        signals = data.altered_batches(windows.index.to_numpy())
        statistics = torch.cat([self.statistics_in_parts(x.to(self.mean.device)) for x in signals])
        label = torch.tensor(windows["label"].to_numpy(), device=statistics.device)
        weight = statistics.new_tensor(balancing_weights(windows, data.loader.balance))
        penalty = PENALTY / windows["subject"].nunique()
        if self.weights.any():
            self.weights += _fitted(
                self._scaled(statistics), label, weight, penalty, self(statistics)
            )[:, None]
            return
        self.mean.copy_(statistics.mean(dim=0))
        self.scale.copy_(statistics.std(dim=0) + 1e-3)
        x = self._scaled(statistics)
        cohort = label.new_tensor(pd.factorize(windows["cohort"])[0]).clamp(max=MOST_COHORTS - 1)
        cohorts = int(cohort.max()) + 1
        for k in range(cohorts):
            own = weight * torch.where(cohort == k, 1, OTHER_COHORTS_WEIGHT)
            self.weights[:, k] = _fitted(
                x, label, own, penalty, x.new_zeros(self.weights.shape[-1])
            )
        self.gate[-1, cohorts:] = -1e4
        if cohorts > 1:
            alike = torch.ones_like(weight)
            self.gate[:, :cohorts] = _fitted(x, cohort, alike, GATE_PENALTY, x.new_zeros(cohorts))


def _drawn(windows: pd.DataFrame, seed: int) -> pd.DataFrame:
    """As many windows of each record, some perhaps twice."""
    rng = np.random.default_rng(seed)
    by_record = list(windows.groupby("record").indices.values())
    count = min(WINDOWS_PER_RECORD, max(1, MOST_WINDOWS // len(by_record)))
    return windows.iloc[np.concatenate([rng.choice(own, count) for own in by_record])]


def _fitted(x: Tensor, label: Tensor, weight: Tensor, penalty: float, offset: Tensor) -> Tensor:
    """(columns, classes) for logits that are added to `offset`. The last row has no penalty."""
    matrix = x.new_zeros(x.shape[-1], offset.shape[-1], requires_grad=True)
    optimizer = torch.optim.LBFGS(
        [matrix], max_iter=ITERATIONS, history_size=10, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimizer.zero_grad()
        losses = F.cross_entropy(offset + x @ matrix, label, reduction="none")
        value = losses @ weight / weight.sum() + penalty / 2 * matrix[:-1].square().sum()
        value.backward()
        return value

    with without_autocast(x.device):
        optimizer.step(loss)
    return matrix.detach()
