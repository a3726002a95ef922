"""The networks of emgdl 0.4 and earlier, as named members."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from emgdl import models
from emgdl.architectures.cnn_lstm import FeatureCnnLstmEncoder
from emgdl.architectures.layers import Level
from emgdl.checkpoint.legacy.encoders import CnnLstmEncoder, MillivoltCnnLstmEncoder
from emgdl.checkpoint.upgrades import MUON_WITHOUT_SHAPE_FACTOR
from emgdl.models.encoders import built_encoder, encoded
from emgdl.models.members.base import LogitEnsemble, Member
from emgdl.models.members.network import EncoderNetwork, FeatureModel
from emgdl.models.members.texture import TextureModel
from emgdl.models.window_classifier import FEATURES, WindowClassifier
from emgdl.pipeline import Shape
from emgdl.settings import Settings
from emgdl.utils.memo import remembered, unscaled

# By the start of its stored name, where each tensor now lies, in the stored order of parameters.
PLACES = {
    "convolutions.": "members.network.encoder.convolutions.",
    "lstm.": "members.network.encoder.lstm.",
    "encoder.": "members.network.encoder.",
    "dense.": "members.network.dense.",
    "linear.": "members.features.linear.",
    "octave_norm.": "members.network.octaves.norm.",
    "level_norm.": "members.network.level.",
    "texture.": "members.texture.",
}


class NetworkWithLevel(EncoderNetwork):
    """The dense layers read the window's level beside any encoder, and dropout spares it."""

    def __init__(self, shape: Shape, encoder: nn.Module, *others: Any, octaves: bool) -> None:
        super().__init__(shape, encoder, *others, octaves=octaves)
        self.level = Level()

    def input_width(self) -> int:
        return super().input_width() + 2

    def hidden_layer(self, signal: Tensor, features: Tensor) -> Tensor:
        is_gain_free = getattr(self.encoder, "normalises_amplitude", False)
        read = unscaled(signal)[0] if is_gain_free else signal
        columns = remembered(read, self.encoder, lambda x: encoded(self.encoder, x))
        if self.octaves is not None:
            columns = torch.cat([columns, self.octaves(signal)], dim=-1)
        return self.dense[1](torch.cat([self.dense[0](columns), self.level(signal)], dim=-1))


class _NoColumns(nn.Module):
    def forward(self, signal: Tensor) -> Tensor:
        return signal[:, :0]


class SignalClassifier(models.SignalClassifier):
    """With `plain`, it has no level, octaves, texture, familiarity or normal values."""

    def __init__(
        self,
        shape: Shape,
        encoder: nn.Module | Settings,
        *,
        dense_width: int = 64,
        octaves: bool = True,
        texture: float = 0.75,
        plain: bool = False,
        dropout: float = 0.1,
        feature_dropout: float = 0.4,
        lr: float = 0.008,
        weight_decay: float = 0.05,
        label_smoothing: float = 0.1,
    ) -> None:
        WindowClassifier.__init__(self, shape, lr, weight_decay, label_smoothing)
        encoder = built_encoder(encoder, shape)
        if isinstance(getattr(encoder, "level", None), Level):  # the package's did not append it
            encoder.level = _NoColumns()
            vars(encoder)["normalises_amplitude"] = True
        self.reads_signal = getattr(encoder, "reads_signal", True)
        plain = plain or not self.reads_signal
        texture = 0 if plain else texture
        # A seeded run depends on the order in which the members are made, and on that of their
        # dropouts, where the linear model came first.
        kind = EncoderNetwork if plain else NetworkWithLevel
        network = kind(shape, encoder, dense_width, dropout, octaves=octaves and not plain)
        members: dict[str, Member] = {"network": network}
        if self.reads_signal and shape.features:
            members = {FEATURES: FeatureModel(shape, feature_dropout)} | members
        shares = dict.fromkeys(reversed(members), (1 - texture) / len(members))
        if texture:
            members["texture"] = TextureModel(shape.classes, shape.fs)
            shares["texture"] = texture
        self.set_members(LogitEnsemble(members, shares), "network", judges_signal=not plain)
        self.register_load_state_dict_pre_hook(_rename_stored_tensors)

    def named_parameters(self, *arguments: Any, **options: Any) -> Iterator[tuple[str, Any]]:
        """A stored optimiser depends on their order."""

        def place(item: tuple[str, Any]) -> int:
            starts = list(PLACES.values())[2:]
            if not item[0].startswith("members."):
                return len(starts) if "." in item[0] else -1
            return next(k for k, start in enumerate(starts) if item[0].startswith(start))

        return iter(sorted(super().named_parameters(*arguments, **options), key=place))


class CnnLstm(SignalClassifier, models.CnnLstm):
    """Version 1 is that of emgdl 0.1, 2 of 0.3, and 3 of 0.4."""

    def __init__(
        self,
        shape: Shape,
        *,
        sequence: str = "signal",
        version: int = 3,
        texture: float | None = None,
        channels: Sequence[int] = (24, 32, 48, 48, 48),
        hidden: int = 32,
        **options: Any,
    ) -> None:
        encoder: nn.Module
        if sequence == "features":
            encoder = FeatureCnnLstmEncoder(channels, hidden)
        elif version == 1:
            encoder = MillivoltCnnLstmEncoder(channels, hidden, shape.fs)
        else:
            encoder = CnnLstmEncoder(channels, hidden)
        plain = not isinstance(encoder, CnnLstmEncoder)
        if texture is None:
            texture = 0.75 if version == 3 else 0
        width = hidden if plain else 2 * hidden
        super().__init__(shape, encoder, dense_width=width, texture=texture, plain=plain, **options)
        self._is_version_2 = version == 2 and not plain

    @property
    def normals_kind(self) -> str | None:
        kind = super().normals_kind
        return "cnn_lstm" if kind and self._is_version_2 else kind

    def _own_choices(self) -> dict[str, Settings]:
        own = super()._own_choices()
        if self._is_version_2:
            own["optimizer"]["_target_"] = MUON_WITHOUT_SHAPE_FACTOR
        return own


def _rename_stored_tensors(model: nn.Module, weights: dict[str, Any], prefix: str, *_: Any) -> None:
    """As they are loaded, since an unfinished run has them in many files.

    The stored tensors keep their order, from which normal values recognise their model.
    """
    if f"{prefix}level_norm.running_mean" in weights:
        mean, variance = (weights[f"{prefix}level_norm.running_{x}"][0] for x in ("mean", "var"))
        weights[f"{prefix}familiarity.level_mean"] = mean
        weights[f"{prefix}familiarity.level_sd"] = variance.sqrt()
    of_subclass = model.state_dict(prefix=prefix)
    for name in [name for name in weights if name not in of_subclass]:
        for old, new in PLACES.items():
            if name.startswith(prefix + old):
                weights.setdefault(name.replace(prefix + old, prefix + new, 1), weights.pop(name))
