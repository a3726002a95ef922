"""The members that learn by gradients: the network, and the linear model on features."""

from functools import partial

import torch
from torch import Tensor, nn

from emgdl.architectures.layers import VectorNorm, unit_rms
from emgdl.architectures.octaves import OctaveStatistics
from emgdl.models.encoders import checked_output, encoded, encoder_input
from emgdl.models.members.base import Member
from emgdl.optim.muon import hidden_matrices
from emgdl.pipeline import Shape
from emgdl.utils.memo import remembered, unscaled


class EncoderNetwork(Member):
    """An encoder and two dense layers. The hidden one, before its ReLU, is the embedding."""

    def __init__(
        self,
        shape: Shape,
        encoder: nn.Module,
        dense_width: int,
        dropout: float,
        *,
        octaves: bool,
        channel_axis: bool = False,
    ) -> None:
        super().__init__()
        self.embedding_width = dense_width
        self.encoder = encoder
        self.channel_axis = channel_axis
        self.encoder_width = checked_output(encoder, shape, channel_axis=channel_axis).shape[1]
        self.dense = nn.Sequential(
            nn.Dropout(dropout),
            nn.Linear(self.input_width() + octaves * OctaveStatistics.width, dense_width),
            nn.ReLU(),
            nn.Linear(dense_width, shape.classes),
        )
        self.octaves = OctaveEncoder(shape.window) if octaves else None

    def input_width(self) -> int:
        return self.encoder_width

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        return self.dense[3](self.dense[2](self.embed(signal, features)))

    def embed(self, signal: Tensor, features: Tensor) -> Tensor:
        return remembered(signal, self, partial(self.hidden_layer, features=features))

    def hidden_layer(self, signal: Tensor, features: Tensor) -> Tensor:
        inputs = encoder_input(self.encoder, signal, features, channel_axis=self.channel_axis)
        columns = encoded(self.encoder, inputs)
        if self.octaves is not None:
            columns = torch.cat([columns, self.octaves(signal)], dim=-1)
        return self.dense[1](self.dense[0](columns))

    def hidden_matrices(self) -> list[nn.Parameter]:
        return hidden_matrices(self.encoder) + hidden_matrices(self.dense[1])


class OctaveEncoder(nn.Module):
    """The standardised statistics of a window's octave bands, which do not depend on its gain."""

    def __init__(self, samples: int) -> None:
        super().__init__()
        self.statistics = OctaveStatistics(samples)
        self.norm = VectorNorm(OctaveStatistics.width)

    def forward(self, signal: Tensor) -> Tensor:
        original, _ = unscaled(signal)
        return self.norm(remembered(original, "octaves", lambda x: self.statistics(unit_rms(x))))


class FeatureModel(Member):
    """A linear model on the data's features."""

    def __init__(self, shape: Shape, dropout: float) -> None:
        super().__init__()
        self.dropout = nn.Dropout(dropout)
        self.linear = nn.Linear(shape.features, shape.classes)

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        return self.linear(self.dropout(features))
