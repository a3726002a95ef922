"""The neural networks."""

from itertools import pairwise
from typing import Any, Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.data.datamodule import Loading
from emgdl.errors import require
from emgdl.models.base import Classifier, Shape
from emgdl.models.conjugate import PolakRibiere
from emgdl.settings import Share

SIGNAL_KNEE_MV = 0.05  # asinh is linear below its knee and logarithmic above
SLOPE_KNEE_MV_PER_MS = 0.08
LSTM_POOL = 10
CG_ITERATIONS = 10  # per epoch


class _Network(Classifier):
    def __init__(
        self, shape: Shape, lr: float, weight_decay: float, label_smoothing: float
    ) -> None:
        super().__init__(shape, label_smoothing=label_smoothing)
        self.lr, self.weight_decay = lr, weight_decay

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(self.parameters(), self.lr, weight_decay=self.weight_decay)
        steps = max(20, int(self.trainer.estimated_stepping_batches))
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimizer, self.lr, steps, pct_start=0.1)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}


class CnnLstm(_Network):
    """Three Conv1D layers, three LSTM layers, dropout and two dense layers.

    It reads the raw window, or the feature vector as a sequence if there are features.
    """

    def __init__(
        self,
        shape: Shape,
        *,
        channels: tuple[PositiveInt, PositiveInt, PositiveInt],
        hidden: PositiveInt,
        dropout: Share,
        lr: PositiveFloat,
        weight_decay: NonNegativeFloat,
        label_smoothing: Share,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        self.reads_signal = raw = not shape.features
        first, second, third = channels
        self.convolutions = nn.Sequential(
            _convolution(2, first, 15, stride=4) if raw else _convolution(1, first, 3),
            _convolution(first, second, 7, stride=2, pool=2)
            if raw
            else _convolution(first, second, 3),
            _convolution(second, third, 5, stride=2) if raw else _convolution(second, third, 3),
        )
        self.lstm = nn.LSTM(third, hidden, num_layers=3, batch_first=True)
        summary = hidden + 2 * third if raw else hidden * shape.features
        self.dense = nn.Sequential(
            nn.Dropout(dropout),
            nn.Linear(summary, hidden),
            nn.ReLU(),
            nn.Linear(hidden, shape.classes),
        )

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        if not self.reads_signal:
            return self.dense(self.lstm(self.convolutions(features[:, None]).mT)[0].flatten(1))
        slope = signal.diff(prepend=signal[:, :1]) * self.shape.fs / 1000
        x = torch.stack([signal / SIGNAL_KNEE_MV, slope / SLOPE_KNEE_MV_PER_MS], dim=1).asinh()
        maps = self.convolutions(x)  # (batch, channels, steps)
        peaks = F.max_pool1d(maps, LSTM_POOL, ceil_mode=True)
        # The dense layers also see past the LSTMs, which lets the convolutions learn sooner.
        summary = [self.lstm(peaks.mT)[0].mean(dim=1), maps.mean(dim=-1), peaks.mean(dim=-1)]
        return self.dense(torch.cat(summary, dim=-1))


class Mlp(_Network):
    """A multilayer perceptron on features."""

    reads_signal = False

    def __init__(
        self,
        shape: Shape,
        *,
        hidden: list[PositiveInt],
        activation: Literal["relu", "tanh"],
        optimizer: Literal["adamw", "cg"],
        dropout: Share,
        lr: PositiveFloat,
        weight_decay: NonNegativeFloat,
        label_smoothing: Share,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        self.require_features()
        self.conjugate, self.dropout = optimizer == "cg", dropout
        self.distributes = not self.conjugate  # the processes' line searches would part ways
        widths = [shape.features, *hidden]
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            bend = nn.ReLU() if activation == "relu" else nn.Tanh()
            self.layers.extend([nn.Linear(inputs, outputs), bend, nn.Dropout(dropout)])
        self.layers.append(nn.Linear(widths[-1], shape.classes))

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        return self.layers(features)

    def check(self, loading: Loading) -> None:
        require(
            not self.conjugate or (loading.batch_size is None and not self.dropout),
            "model.optimizer=cg needs the same loss at every step. "
            "Set loader.batch_size=null and model.dropout=0.",
        )

    def configure_optimizers(self) -> Any:
        if self.conjugate:
            return PolakRibiere(self.parameters(), CG_ITERATIONS)
        return super().configure_optimizers()


def _convolution(inputs: int, outputs: int, size: int, stride: int = 1, pool: int = 1) -> nn.Module:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, size, stride, padding=size // 2, bias=False),
        nn.MaxPool1d(pool, ceil_mode=True) if pool > 1 else nn.Identity(),
        nn.BatchNorm1d(outputs),
        nn.ReLU(),
    )
