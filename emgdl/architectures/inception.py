"""InceptionTime, behind two convolutions that shorten the window.

Ismail Fawaz et al. (2020), "InceptionTime: Finding AlexNet for time series classification".
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.architectures.layers import (
    INPUT_CHANNELS,
    ConvLayer,
    Level,
    mean_and_maximum,
    relative_steps,
)
from emgdl.settings import FROM_YAML, defaults, defaults_from

KERNELS = (9, 19, 39)
MODULES_PER_BLOCK = 3


@defaults_from("model.encoder", defaults("model", "inception")["model"]["encoder"])
class InceptionTime(nn.Module):
    """Residual blocks of three Inception modules, and global pooling.

    Args:
        filters: The width of each of a module's four branches.
        blocks: The number of blocks.
    """

    def __init__(
        self, *, filters: PositiveInt = FROM_YAML, blocks: PositiveInt = FROM_YAML
    ) -> None:
        super().__init__()
        self.filters = filters
        self.blocks = blocks
        width = (len(KERNELS) + 1) * filters
        self.stem = nn.Sequential(
            ConvLayer(INPUT_CHANNELS, 3 * filters, 5, pool=2),
            ConvLayer(3 * filters, width, 5, stride=2, pool=2),
        )
        self.layers = nn.ModuleList(
            nn.Sequential(*(_Inception(width, filters) for _ in range(MODULES_PER_BLOCK)))
            for _ in range(blocks)
        )
        self.level = Level()

    def forward(self, signal: Tensor) -> Tensor:
        x = self.stem(relative_steps(signal))
        for block in self.layers:
            x = x + block(x)
        pooled = mean_and_maximum(x)
        return torch.cat([pooled, self.level(signal)], dim=-1)


class _Inception(nn.Module):
    def __init__(self, width: int, filters: int) -> None:
        super().__init__()
        self.bottleneck = nn.Linear(width, filters, bias=False)
        self.branches = nn.ModuleList(ConvLayer(filters, filters, size) for size in KERNELS)
        self.after_pooling = ConvLayer(width, filters, 1)

    def forward(self, x: Tensor) -> Tensor:
        narrow = self.bottleneck(x)
        peaks = F.max_pool2d(x.mT[:, :, None], (1, 3), 1, (0, 1))[:, :, 0].mT
        maps = [branch(narrow) for branch in self.branches]
        return torch.cat([*maps, self.after_pooling(peaks)], dim=-1)
