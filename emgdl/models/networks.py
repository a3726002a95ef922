"""The neural networks."""

from itertools import pairwise
from typing import Any, Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.data.datamodule import Batch, Loading
from emgdl.errors import require
from emgdl.models.base import Classifier, Shape
from emgdl.models.conjugate import PolakRibiere
from emgdl.settings import Share

SIGNAL_KNEE_MV = 0.05  # the input is linear below its knee and logarithmic above
SLOPE_KNEE_MV_PER_MS = 0.08
FOLD = 4  # neighbouring samples that enter as channels, which amounts to a stride
LSTM_POOL = 10
ADAPTING = 0.05  # on the learning rate under `init`; at the full rate, the start is forgotten
CG_ITERATIONS = 10  # per epoch


class _Network(Classifier):
    def __init__(
        self, shape: Shape, lr: float, weight_decay: float, label_smoothing: float
    ) -> None:
        super().__init__(shape, label_smoothing=label_smoothing)
        self.lr, self.weight_decay = lr, weight_decay

    def start_from(self, weights: dict[str, Any]) -> None:
        super().start_from(weights)
        self.lr *= ADAPTING

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(self.parameters(), self.lr, weight_decay=self.weight_decay)
        steps = max(20, int(self.trainer.estimated_stepping_batches))
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimizer, self.lr, steps, pct_start=0.1)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}


class CnnLstm(_Network):
    """Three Conv1D layers, three LSTM layers, dropout and two dense layers.

    Its `sequence` is the raw window, and then a linear model on any features gives a second
    opinion; or it is the feature vector alone.
    """

    def __init__(
        self,
        shape: Shape,
        *,
        sequence: Literal["signal", "features"],
        channels: tuple[PositiveInt, PositiveInt, PositiveInt],
        hidden: PositiveInt,
        dropout: Share,
        feature_dropout: Share,
        lr: PositiveFloat,
        weight_decay: NonNegativeFloat,
        label_smoothing: Share,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        self.reads_signal = raw = sequence == "signal"
        first, second, third = channels
        if raw:
            blocks = [
                _Block(2 * FOLD, first, 5),
                _Block(first, second, 7, 2, 2),
                _Block(second, third, 5, 2),
            ]
        else:
            self.require_features()
            blocks = [_Block(inputs, outputs, 3) for inputs, outputs in pairwise([1, *channels])]
        self.convolutions = nn.Sequential(*blocks)
        self.lstm = nn.LSTM(third, hidden, num_layers=3, batch_first=True)
        summary = hidden + 2 * third if raw else hidden * shape.features
        self.dense = nn.Sequential(
            nn.Dropout(dropout),
            nn.Linear(summary, hidden),
            nn.ReLU(),
            nn.Linear(hidden, shape.classes),
        )
        self.feature_dropout = nn.Dropout(feature_dropout)
        self.linear = nn.Linear(shape.features, shape.classes) if raw and shape.features else None

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        return self._opinions(signal, features).mean(dim=-1)

    def training_step(self, batch: Batch) -> Tensor:
        # Each has a loss of its own. Trained jointly, they did no better than the network alone.
        logits = self._opinions(batch.signal, self.scaler(batch.features)).float()
        label = batch.label[:, None].expand(-1, logits.shape[-1])
        return F.cross_entropy(logits, label, label_smoothing=self.label_smoothing)

    def _opinions(self, signal: Tensor, features: Tensor) -> Tensor:
        """Logits (batch, classes, one or two)."""
        if not self.reads_signal:
            steps = self.lstm(self.convolutions(features[..., None]))[0]
            return self.dense(steps.flatten(1))[..., None]
        second = [self.linear(self.feature_dropout(features))] if self.linear else []
        return torch.stack([self._read(signal), *second], dim=-1)

    def _read(self, signal: Tensor) -> Tensor:
        slope = signal.diff(prepend=signal[:, :1]) * self.shape.fs / 1000
        x = torch.stack([signal / SIGNAL_KNEE_MV, slope / SLOPE_KNEE_MV_PER_MS], dim=-1)
        x = F.pad(x.abs().log1p().copysign(x), (0, 0, 0, -x.shape[1] % FOLD))
        maps = self.convolutions(x.reshape(len(x), -1, 2 * FOLD))  # (batch, steps, channels)
        peaks = F.max_pool2d(maps.mT[:, :, None], (1, LSTM_POOL), ceil_mode=True)[:, :, 0].mT
        # The dense layers also see past the LSTMs, which lets the convolutions learn sooner.
        summary = [part.mean(dim=1) for part in (self.lstm(peaks)[0], maps, peaks)]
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
        input_dropout: Share,
        dropout: Share,
        lr: PositiveFloat,
        weight_decay: NonNegativeFloat,
        label_smoothing: Share,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        self.require_features()
        self.conjugate, self.dropout = optimizer == "cg", max(dropout, input_dropout)
        self.distributes = not self.conjugate  # the processes' line searches would part ways
        widths = [shape.features, *hidden]
        self.layers = nn.Sequential(nn.Dropout(input_dropout))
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
            "Set loader.batch_size=null, model.dropout=0 and model.input_dropout=0.",
        )

    def configure_optimizers(self) -> Any:
        if self.conjugate:
            return PolakRibiere(self.parameters(), CG_ITERATIONS)
        return super().configure_optimizers()


class _Block(nn.Module):
    """Conv1D, max pooling, batch norm and ReLU, on (batch, steps, channels).

    It runs through the 2-D kernels, which take channels last and are twice as fast on a CPU.
    """

    def __init__(
        self, inputs: int, outputs: int, size: int, stride: int = 1, pool: int = 1
    ) -> None:
        super().__init__()
        self.conv = nn.Conv1d(inputs, outputs, size, stride, padding=size // 2, bias=False)
        self.norm, self.pool = nn.BatchNorm2d(outputs), pool

    def forward(self, x: Tensor) -> Tensor:
        weight, stride = self.conv.weight[:, :, None], (1, *self.conv.stride)
        x = F.conv2d(
            x[:, None].permute(0, 3, 1, 2), weight, None, stride, (0, weight.shape[-1] // 2)
        )
        x = F.max_pool2d(x, (1, self.pool), ceil_mode=True) if self.pool > 1 else x
        return self.norm(x).relu_()[:, :, 0].mT
