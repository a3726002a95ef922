"""A published network as a member: its own last layer gives the logits."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial

import torch
from torch import Tensor, nn

from emgdl.errors import require
from emgdl.models.encoders import checked_output, encoded, encoder_input, evaluating, probe_for
from emgdl.models.members.base import Member
from emgdl.optim.muon import hidden_matrices
from emgdl.pipeline import Shape
from emgdl.utils.memo import remembered

CONVOLUTIONS = (nn.Conv1d, nn.Conv2d)
WIDEST_EMBEDDING = 2048  # the familiarity stores a square matrix of this width


class OwnHeadNetwork(Member):
    """A whole network, unchanged. What its last layer reads is the embedding."""

    def __init__(self, shape: Shape, encoder: nn.Module, *, channel_axis: bool) -> None:
        super().__init__()
        self.encoder = encoder
        self.channel_axis = channel_axis
        _check_logits(checked_output(encoder, shape, channel_axis=channel_axis), shape.classes)
        layers = {layer: name for name, layer in encoder.named_modules() if _is_layer(layer)}
        probe = probe_for(encoder, shape)
        with evaluating(encoder):
            _, layer, read = _with_last_input(layers, partial(self._logits, probe, probe))
        require(
            layer is not None and len(read) == len(probe),
            "model.head=own takes the embedding from the network's last layer, which must be a "
            "module, such as nn.Linear, whose input has the batch first. Drop model.head=own.",
        )
        assert layer is not None
        self.last_layer_name = layers[layer]
        self.embedding_width = _as_embedding(layer, read).shape[1]

    @property
    def last_layer(self) -> nn.Module:
        return self.encoder.get_submodule(self.last_layer_name)

    def last_layer_entries(self) -> list[str]:
        """Their names in the encoder's state dictionary."""
        prefix = f"{self.last_layer_name}." if self.last_layer_name else ""
        return list(self.last_layer.state_dict(prefix=prefix))

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        return remembered(signal, self, partial(self._logits, features=features))

    def embed(self, signal: Tensor, features: Tensor) -> Tensor:
        run = partial(self._logits, signal, features)
        logits, _, read = _with_last_input([self.last_layer], run)
        remembered(signal, self, lambda _: logits)  # so that `forward` need not run it again
        return _as_embedding(self.last_layer, read)

    def _logits(self, signal: Tensor, features: Tensor) -> Tensor:
        inputs = encoder_input(self.encoder, signal, features, channel_axis=self.channel_axis)
        return encoded(self.encoder, inputs)

    def hidden_matrices(self) -> list[nn.Parameter]:
        last = set(self.last_layer.parameters())
        return [matrix for matrix in hidden_matrices(self.encoder) if matrix not in last]


def _check_logits(output: Tensor, classes: int) -> None:
    require(
        output.shape[1] == classes,
        f"With model.head=own, the network must give one logit for each of the {classes} classes, "
        f"and it gives {output.shape[1]}. Set its number of outputs, e.g. "
        f"+model.encoder.num_classes={classes}, or drop model.head=own.",
    )
    require(
        not ((output >= 0).all() and ((output.sum(dim=1) - 1).abs() < 1e-5).all()),
        "With model.head=own, the network must give logits, and it gives probabilities. "
        "Remove its softmax, or make that a log_softmax.",
    )


def _is_layer(module: nn.Module) -> bool:
    """Whether it applies a matrix of its own."""
    if isinstance(module, (nn.Linear, *CONVOLUTIONS)):  # a parametrised one has children
        return True
    return not list(module.children()) and any(p.ndim > 1 for p in module.parameters())


def _with_last_input(
    layers: Iterable[nn.Module], run: Callable[[], Tensor]
) -> tuple[Tensor, nn.Module | None, Tensor]:
    """The result of `run`, the last of these layers that it calls, and that layer's input."""
    last: tuple[nn.Module | None, Tensor] = None, torch.empty(0)

    def note(layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        nonlocal last
        if inputs:
            last = layer, inputs[0]

    with ExitStack() as hooks:
        for layer in layers:
            hooks.enter_context(layer.register_forward_pre_hook(note))
        result = run()
    return result, *last


def _as_embedding(layer: nn.Module, read: Tensor) -> Tensor:
    """(batch, width): the mean over any axes of time or frequency."""
    if isinstance(layer, CONVOLUTIONS):
        read = read.movedim(1, -1)
    embedding = read.reshape(read.shape[0], -1, read.shape[-1]).mean(dim=1)
    neighbours = math.ceil(embedding.shape[1] / WIDEST_EMBEDDING)
    return nn.functional.avg_pool1d(embedding, neighbours, ceil_mode=True)
