"""Convolutions on the envelopes of a fixed filter bank, with statistics pooling.

The bands are log-Gabor filters (Field, 1987), and the pooling is that of x-vectors (Snyder et
al., 2018).
"""

from itertools import pairwise

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from emgdl.architectures.layers import ConvLayer, Level, VectorNorm, unit_rms
from emgdl.dsp.bands import band_power
from emgdl.settings import FROM_YAML, defaults, defaults_from
from emgdl.utils.devices import without_autocast

ENVELOPE_HZ = 500
POWER_FLOOR = 1e-4  # of a window whose RMS is 1


@defaults_from("model.encoder", defaults("model", "filterbank")["model"]["encoder"])
class FilterBank(nn.Module):
    """Gives the mean and SD over time of the bands' power, and of each convolution of it.

    Args:
        fs: The sampling rate in Hz.
        bands: The number of bands, which lie 0.55 octaves apart from 40 Hz.
        channels: The width of each convolution.
    """

    def __init__(
        self,
        *,
        fs: PositiveFloat = 8000,
        bands: PositiveInt = FROM_YAML,
        channels: tuple[PositiveInt, ...] = FROM_YAML,
    ) -> None:
        super().__init__()
        self.fs = fs
        self.bands = bands
        self.channels = channels
        widths = [2 * bands, *channels]
        self.layers = nn.ModuleList(ConvLayer(*pair, 5, stride=2) for pair in pairwise(widths))
        self.norm = VectorNorm(2 * sum(widths))
        self.level = Level()

    def forward(self, signal: Tensor) -> Tensor:
        with without_autocast(signal.device):
            power = band_power(unit_rms(signal.float()), self.fs, self.bands, ENVELOPE_HZ)
            power = power + POWER_FLOOR
            relative = power / power.mean(dim=-1, keepdim=True)
            maps = [torch.cat([power.log() / 2, relative.sqrt()], dim=1).mT.contiguous()]
        for layer in self.layers:
            maps.append(layer(maps[-1]))
        pooled = self.norm(torch.cat([_mean_and_sd(x.float()) for x in maps], dim=-1))
        return torch.cat([pooled, self.level(signal)], dim=-1)


def _mean_and_sd(maps: Tensor) -> Tensor:
    mean = maps.mean(dim=1)
    variance = (maps - mean[:, None]).square().mean(dim=1)
    return torch.cat([mean, (variance + 1e-6).sqrt()], dim=-1)
