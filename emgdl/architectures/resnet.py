"""A 1-D residual network, in the manner of nEMGNet.

Yoo et al. (2022), "Residual one-dimensional convolutional neural network for neuromuscular
disorder classification from needle electromyography signals with explainability".
"""

from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from emgdl.architectures.layers import (
    INPUT_CHANNELS,
    ConvLayer,
    Level,
    mean_and_maximum,
    relative_steps,
)
from emgdl.settings import FROM_YAML, defaults, defaults_from


@defaults_from("model.encoder", defaults("model", "resnet")["model"]["encoder"])
class ResNet(nn.Module):
    """Residual blocks, each of which halves the length, and global pooling.

    Args:
        channels: The width of the first convolution, and then of each block.
        kernel: The length of the blocks' convolutions, in steps. An even one is lengthened by 1.
    """

    def __init__(
        self,
        *,
        channels: Annotated[tuple[PositiveInt, ...], Field(min_length=2)] = FROM_YAML,
        kernel: PositiveInt = FROM_YAML,
    ) -> None:
        super().__init__()
        self.channels = channels
        self.kernel = kernel
        self.layers = nn.Sequential(
            ConvLayer(INPUT_CHANNELS, channels[0], 5, pool=2),
            *(_Block(*pair, kernel | 1) for pair in pairwise(channels)),
        )
        self.level = Level()

    def forward(self, signal: Tensor) -> Tensor:
        pooled = mean_and_maximum(self.layers(relative_steps(signal)))
        return torch.cat([pooled, self.level(signal)], dim=-1)


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__()
        self.first = ConvLayer(inputs, outputs, kernel, stride=2)
        self.second = ConvLayer(outputs, outputs, kernel, relu=False)
        self.shortcut = ConvLayer(inputs, outputs, 1, stride=2, relu=False)

    def forward(self, x: Tensor) -> Tensor:
        return (self.second(self.first(x)) + self.shortcut(x)).relu()
