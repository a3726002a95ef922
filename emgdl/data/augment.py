"""Random changes to training windows that leave the diagnosis as it is."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor, nn


class Augment(nn.Module):
    def __init__(self, *, gain: NonNegativeFloat, noise: NonNegativeFloat) -> None:
        super().__init__()
        self.gain, self.noise = gain, noise

    def forward(self, x: Tensor) -> Tensor:
        column = x[:, :1]
        if self.noise:
            level = self.noise * torch.rand_like(column) * x.std(dim=-1, keepdim=True)
            x = x + level * torch.randn_like(x)
        return x * (self.gain * torch.randn_like(column)).exp()
