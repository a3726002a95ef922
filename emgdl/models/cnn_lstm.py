"""The Conv1D+LSTM network, with the arguments that it has had since the first release."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from emgdl.architectures.cnn_lstm import (
    CnnLstmEncoder,
    FeatureCnnLstmEncoder,
    MillivoltCnnLstmEncoder,
)
from emgdl.checkpoint.upgrades import move_layers_into_encoder
from emgdl.errors import require
from emgdl.models.signal_classifier import SignalClassifier
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, Settings, Share, defaults, defaults_from


@defaults_from("model", defaults("model", "cnn_lstm")["model"])
class CnnLstm(SignalClassifier):
    """A `SignalClassifier` whose encoder is Conv1D layers and three LSTM layers.

    The defaults are those of conf/model/cnn_lstm.yaml.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        sequence: What the encoder reads. With "signal" it is the window, and a linear model on any
            features runs beside it. With "features" it is the feature vector alone.
        version: 2 is the network of emgdl 0.3, without the texture and Muon's shape factor. 1 is a
            plainer one that reads the window in mV, trains by AdamW, and takes no normal values.
        texture: As in `SignalClassifier`, whose default None takes. It needs version 3.
        channels: The widths of three or more Conv1D layers.
        hidden: The width of the LSTM layers. The dense layer has twice that, except in version 1.
        dropout: The share dropped before the dense layers.
        feature_dropout: The share of features dropped before the linear model.
        lr: As in `SignalClassifier`.
        weight_decay: Likewise.
        label_smoothing: Likewise.
    """

    def __init__(
        self,
        shape: Shape,
        *,
        sequence: Literal["signal", "features"] = FROM_YAML,
        version: Literal[1, 2, 3] = FROM_YAML,
        texture: Share | None = FROM_YAML,
        channels: Annotated[tuple[PositiveInt, ...], Field(min_length=3)] = FROM_YAML,
        hidden: PositiveInt = FROM_YAML,
        dropout: Share = FROM_YAML,
        feature_dropout: Share = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
        label_smoothing: Share = FROM_YAML,
    ) -> None:
        encoder: nn.Module
        if sequence == "features":
            encoder = FeatureCnnLstmEncoder(channels, hidden)
        elif version == 1:
            encoder = MillivoltCnnLstmEncoder(channels, hidden, shape.fs)
        else:
            encoder = CnnLstmEncoder(channels, hidden)
        plain = not isinstance(encoder, CnnLstmEncoder)
        has_texture = version > 2 and not plain
        require(
            has_texture or not texture,
            "model.texture needs model.version=3 and model.sequence=signal. Drop one of them.",
        )
        if texture is None:
            texture = has_texture * defaults("model", "network")["model"]["texture"]
        super().__init__(
            shape,
            encoder,
            dense_width=hidden if plain else 2 * hidden,
            octaves=True,
            texture=texture,
            plain=plain,
            dropout=dropout,
            feature_dropout=feature_dropout,
            lr=lr,
            weight_decay=weight_decay,
            label_smoothing=label_smoothing,
        )
        self._version = version
        self.register_load_state_dict_pre_hook(move_layers_into_encoder)

    @property
    def convolutions(self) -> Any:
        return self.encoder.convolutions

    @property
    def lstm(self) -> Any:
        return self.encoder.lstm

    @property
    def normals_kind(self) -> str | None:
        kind = super().normals_kind
        return "cnn_lstm" if kind and self._version == 2 else kind

    def _own_choices(self) -> dict[str, Settings]:
        own = super()._own_choices()
        if self._version == 2 and not self.plain:
            own["optimizer"]["shape_factor"] = False
        return own
