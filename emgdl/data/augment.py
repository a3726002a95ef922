"""Random changes to training windows that leave the diagnosis as it is."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor, nn

from emgdl.dsp.frames import mirror
from emgdl.dsp.statistics import read_at
from emgdl.settings import Share


class Augment(nn.Module):
    """conf/augment/standard.yaml explains each setting."""

    def __init__(
        self, *, gain: NonNegativeFloat, stretch: Share, flip: bool, noise: NonNegativeFloat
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
