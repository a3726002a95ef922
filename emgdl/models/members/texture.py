"""Logistic regression on the texture of the band envelopes."""

import math
from itertools import chain

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.data.batches import balancing_weights
from emgdl.data.datamodule import EmgDataModule
from emgdl.dsp.frames import mirror
from emgdl.dsp.texture import MIN_SAMPLES, STATISTICS, texture
from emgdl.models.members.base import Member, in_small_batches, training_windows_by_record
from emgdl.utils.devices import without_autocast
from emgdl.utils.memo import remembered, unscaled

WINDOWS_PER_RECORD = 12
MOST_WINDOWS = 8000
MOST_COHORTS = 4  # any further ones share the last one's weights
OTHER_COHORTS_WEIGHT = 0.25  # in fitting one cohort's weights
PENALTY = 1.0  # on the squared weights, per subject
GATE_PENALTY = 0.3
ITERATIONS = 50


class TextureModel(Member):
    """It is fitted in one go, on windows as recorded and as altered, and so holds buffers alone.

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
        self._starting_weights: Tensor | None = None
        self.register_buffer("mean", torch.zeros(STATISTICS))
        self.register_buffer("scale", torch.ones(STATISTICS))
        self.register_buffer("gate", torch.zeros(STATISTICS + 1, MOST_COHORTS))
        self.register_buffer("weights", torch.zeros(STATISTICS + 1, MOST_COHORTS, classes))

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        original, gain = unscaled(signal)
        statistics = remembered(original, "texture", self.statistics)
        log_sd = statistics[:, :1] + math.log(gain)  # no other column depends on the gain
        return self._logits(self._standardised(torch.cat([log_sd, statistics[:, 1:]], dim=-1)))

    def statistics(self, signal: Tensor) -> Tensor:
        """(batch, time) in mV -> (batch, statistics)."""
        if signal.shape[-1] < MIN_SAMPLES:
            signal = mirror(signal, 0, MIN_SAMPLES - signal.shape[-1])
        with without_autocast(signal.device):
            return in_small_batches(lambda x: texture(x, self.fs), signal.to(self.mean.dtype))

    def _standardised(self, statistics: Tensor) -> Tensor:
        return F.pad((statistics - self.mean) / self.scale, (0, 1), value=1)

    def _logits(self, x: Tensor) -> Tensor:
        with without_autocast(x.device):
            by_cohort = (x @ self.weights.flatten(1)).unflatten(-1, (MOST_COHORTS, -1))
            return (by_cohort * (x @ self.gate).softmax(dim=-1)[..., None]).sum(dim=1)

    def start_fine_tuning(self) -> None:
        """The penalty is then on the change of the weights."""
        self._starting_weights = self.weights.clone() if self.weights.any() else None

    def fit(self, data: EmgDataModule) -> None:
        windows = _equally_many_of_each_record(data)
        # Every second window is altered, unless it is of a copy, which has been altered already.
        is_altered = ~windows["copy"].to_numpy(bool) & (np.arange(len(windows)) % 2 == 0)
        kept, altered = windows[~is_altered], windows[is_altered]
        windows = pd.concat([kept, altered])
        signals = chain(
            data.signal_batches(kept.index.to_numpy()),
            data.altered_batches(altered.index.to_numpy()),
        )
        statistics = torch.cat([self.statistics(x.to(self.mean.device)) for x in signals])
        label = torch.tensor(windows["label"].to_numpy(), device=statistics.device)
        weight = statistics.new_tensor(balancing_weights(windows, data.loader.balance))
        penalty = PENALTY / windows["subject"].nunique()
        if self._starting_weights is not None:
            self.weights.copy_(self._starting_weights)
            x = self._standardised(statistics)
            self.weights += _logistic_weights(x, label, weight, penalty, self._logits(x))[:, None]
            return
        self.mean.copy_(statistics.mean(dim=0))
        self.scale.copy_(statistics.std(dim=0) + 1e-3)
        self.weights.zero_()
        self.gate.zero_()
        x = self._standardised(statistics)
        cohort = label.new_tensor(pd.factorize(windows["cohort"])[0]).clamp(max=MOST_COHORTS - 1)
        cohorts = int(cohort.max()) + 1
        no_logits = x.new_zeros(self.weights.shape[-1])
        for k in range(cohorts):
            own = weight * torch.where(cohort == k, 1, OTHER_COHORTS_WEIGHT)
            self.weights[:, k] = _logistic_weights(x, label, own, penalty, no_logits)
        self.gate[-1, cohorts:] = -1e4
        if cohorts > 1:
            alike = torch.ones_like(weight)
            self.gate[:, :cohorts] = _logistic_weights(
                x, cohort, alike, GATE_PENALTY, x.new_zeros(cohorts)
            )


def _equally_many_of_each_record(data: EmgDataModule) -> pd.DataFrame:
    """Training windows, drawn with replacement."""
    windows, by_record = training_windows_by_record(data)
    rng = np.random.default_rng(data.seed)
    count = min(WINDOWS_PER_RECORD, max(1, MOST_WINDOWS // len(by_record)))
    return windows.iloc[np.concatenate([rng.choice(own, count) for own in by_record])]


def _logistic_weights(
    x: Tensor, label: Tensor, weight: Tensor, penalty: float, offset: Tensor
) -> Tensor:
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
