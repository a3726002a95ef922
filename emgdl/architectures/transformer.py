"""A transformer on convolutional patches.

Xiao et al. (2021), "Early convolutions help transformers see better". Positions are encoded by a
convolution, as in Baevski et al. (2020), "wav2vec 2.0", so that only distances in time count.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from emgdl.architectures.layers import (
    INPUT_CHANNELS,
    ConvLayer,
    Level,
    mean_and_maximum,
    relative_steps,
)
from emgdl.errors import require
from emgdl.settings import FROM_YAML, defaults, defaults_from


@defaults_from("model.encoder", defaults("model", "transformer")["model"]["encoder"])
class Transformer(nn.Module):
    """Self-attention over patches of 128 samples, and global pooling.

    Args:
        width: That of each patch's vector.
        depth: The number of attention layers.
        heads: The number of heads in each. It must divide `width`.
    """

    def __init__(
        self,
        *,
        width: PositiveInt = FROM_YAML,
        depth: PositiveInt = FROM_YAML,
        heads: PositiveInt = FROM_YAML,
    ) -> None:
        super().__init__()
        require(
            width % heads == 0,
            f"model.encoder.heads={heads} does not divide model.encoder.width={width}. Change one.",
        )
        self.width = width
        self.depth = depth
        self.heads = heads
        self.patches = nn.Sequential(
            ConvLayer(INPUT_CHANNELS, 24, 5, pool=2),
            ConvLayer(24, 32, 5, stride=2, pool=2),
            ConvLayer(32, width, 5, stride=2, pool=2),
        )
        self.positions = ConvLayer(width, width, 5)
        options: dict = {"dropout": 0, "batch_first": True, "norm_first": True}
        self.layers = nn.Sequential(
            *(nn.TransformerEncoderLayer(width, heads, 2 * width, **options) for _ in range(depth)),
            nn.LayerNorm(width),
        )
        self.level = Level()

    def forward(self, signal: Tensor) -> Tensor:
        patches = self.patches(relative_steps(signal))
        pooled = mean_and_maximum(self.layers(patches + self.positions(patches)))
        return torch.cat([pooled, self.level(signal)], dim=-1)
