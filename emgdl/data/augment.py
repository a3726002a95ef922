"""Random changes to training windows that leave the diagnosis as it is."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor, nn

from emgdl.dsp.frames import mirror
from emgdl.dsp.statistics import read_at
from emgdl.settings import FROM_YAML, Share, defaults, defaults_from


@defaults_from("augment", defaults("augment", "standard"))
class Augment(nn.Module):
    """Alters (batch, time) training windows at random. Features are computed without it.

    Args:
        gain: The SD of the log of a random gain.
        stretch: The most that the log of the speed changes.
        flip: Invert half of the windows.
        noise: The most white noise to add, relative to the window's SD.
    """

    def __init__(
        self,
        *,
        gain: NonNegativeFloat = FROM_YAML,
        stretch: Share = FROM_YAML,
        flip: bool = FROM_YAML,
        noise: NonNegativeFloat = FROM_YAML,
    ) -> None:
        super().__init__()
        self.gain, self.stretch, self.flip, self.noise = gain, stretch, flip, noise

    def forward(self, x: Tensor) -> Tensor:
        column, n = x[:, :1], x.shape[-1]
        if self.stretch:
            speed = (self.stretch * (2 * torch.rand_like(column) - 1)).exp()
            x = read_at(mirror(x, 0, 2 * n), speed * torch.arange(n, device=x.device))
        if self.noise:
            level = self.noise * torch.rand_like(column) * x.std(dim=-1, keepdim=True)
            x = x + level * torch.randn_like(x)
        sign = torch.randn_like(column).sign() if self.flip else 1
        return x * (sign * (self.gain * torch.randn_like(column)).exp())
