"""The Conv1D+LSTM encoders of emgdl 0.4 and earlier."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from emgdl.architectures import layers
from emgdl.architectures.layers import INPUT_CHANNELS, ConvLayer

# Stored weights depend on these.
SIGNAL_KNEE_MV = 0.05
SLOPE_KNEE_MV_PER_MS = 0.08


class CnnLstmEncoder(nn.Module):
    """Reads a window divided by its RMS."""

    normalises_amplitude = True

    def __init__(self, channels: Sequence[int], hidden: int) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            ConvLayer(INPUT_CHANNELS, channels[0], 5, pool=2),
            *(ConvLayer(*pair, 5, stride=2) for pair in pairwise(channels)),
        )
        self.lstm = nn.LSTM(channels[-1], hidden, num_layers=3, batch_first=True)

    def forward(self, signal: Tensor) -> Tensor:
        maps = [layers.relative_steps(signal)]
        for layer in self.convolutions:
            maps.append(layer(maps[-1]))
        steps = self.lstm(layers.pooled(maps[-1], 2))[0]
        # The dense layers also read the convolutions directly, which speeds up training.
        means = [x.mean(dim=1) for x in (steps, maps[2], maps[3])]
        return torch.cat([*means, layers.mean_and_maximum(maps[-1])], dim=-1)


class MillivoltCnnLstmEncoder(nn.Module):
    """Reads a window in mV."""

    def __init__(self, channels: Sequence[int], hidden: int, fs: float) -> None:
        super().__init__()
        self.fs = fs
        self.convolutions = nn.Sequential(
            ConvLayer(INPUT_CHANNELS, channels[0], 5),
            ConvLayer(channels[0], channels[1], 7, stride=2, pool=2),
            *(ConvLayer(*pair, 5, stride=2) for pair in pairwise(channels[1:])),
        )
        self.lstm = nn.LSTM(channels[-1], hidden, num_layers=3, batch_first=True)

    def forward(self, signal: Tensor) -> Tensor:
        slope = layers.slope_of(signal) * self.fs / 1000
        steps = layers.compressed_steps(signal / SIGNAL_KNEE_MV, slope / SLOPE_KNEE_MV_PER_MS)
        maps = self.convolutions(steps)
        peaks = layers.pooled(maps, 10)
        return torch.cat([x.mean(dim=1) for x in (self.lstm(peaks)[0], maps, peaks)], dim=-1)
