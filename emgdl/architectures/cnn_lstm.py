"""Conv1D layers and three LSTM layers, after Cepeda et al. (2024)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from emgdl.architectures import layers
from emgdl.architectures.layers import INPUT_CHANNELS, ConvLayer, VectorNorm
from emgdl.settings import FROM_YAML, defaults, defaults_from
from emgdl.utils.memo import remembered

# Stored weights depend on these. The input in mV is linear below them, and logarithmic above.
SIGNAL_KNEE_MV = 0.05
SLOPE_KNEE_MV = 0.01  # per sample
MEAN_FLOOR, POWER_FLOOR = 0.02, 0.01  # of a channel, before its log is taken
POOLED_STEPS = 4  # before the LSTM


@defaults_from("model.encoder", defaults("model", "cnn_lstm")["model"])
class CnnLstmEncoder(nn.Module):
    """Reads the window twice: in mV, and divided by its RMS.

    Its output holds the LSTM's mean, the log mean and log power of every convolution's channels,
    and the window's level.

    Args:
        channels: The widths of three or more Conv1D layers, each of which halves the length.
        hidden: The width of the three LSTM layers.
    """

    def __init__(
        self,
        *,
        channels: Annotated[tuple[PositiveInt, ...], Field(min_length=3)] = FROM_YAML,
        hidden: PositiveInt = FROM_YAML,
    ) -> None:
        super().__init__()
        self.channels = channels
        self.hidden = hidden
        self.convolutions = nn.Sequential(
            ConvLayer(2 * INPUT_CHANNELS, channels[0], 5, pool=2),
            *(ConvLayer(*pair, 5, stride=2) for pair in pairwise(channels)),
        )
        self.lstm = nn.LSTM(channels[-1], hidden, num_layers=3, batch_first=True)
        # Means over time vary little between windows, so they are standardised.
        self.norm = VectorNorm(2 + 2 * sum(channels) + hidden)

    def forward(self, signal: Tensor) -> Tensor:
        maps, levels = remembered(signal, _inputs, _inputs)  # the folds of a run share them
        columns = [levels]
        for layer in self.convolutions:
            maps = layer(maps)
            columns.append((maps.mean(dim=1) + MEAN_FLOOR).log())
            columns.append(((maps * maps).mean(dim=1) + POWER_FLOOR).log())
        columns.append(self.lstm(layers.pooled(maps, POOLED_STEPS))[0].mean(dim=1))
        return self.norm(torch.cat(columns, dim=-1))


def _inputs(signal: Tensor) -> tuple[Tensor, Tensor]:
    slope = layers.slope_of(signal)
    in_mv = layers.compressed_steps(signal / SIGNAL_KNEE_MV, slope / SLOPE_KNEE_MV)
    return torch.cat([layers.relative_steps(signal), in_mv], dim=-1), layers.log_levels(signal)


class FeatureCnnLstmEncoder(nn.Module):
    """Reads (batch, features) as a sequence, as the paper's network does."""

    reads_signal = False

    def __init__(self, channels: Sequence[int], hidden: int) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            *(ConvLayer(*pair, 3) for pair in pairwise([1, *channels]))
        )
        self.lstm = nn.LSTM(channels[-1], hidden, num_layers=3, batch_first=True)

    def forward(self, features: Tensor) -> Tensor:
        return self.lstm(self.convolutions(features[..., None]))[0].flatten(1)
