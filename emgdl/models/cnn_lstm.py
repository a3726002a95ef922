"""The Conv1D+LSTM network."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from emgdl.architectures.cnn_lstm import CnnLstmEncoder, FeatureCnnLstmEncoder
from emgdl.models.signal_classifier import SignalClassifier
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, Share, defaults, defaults_from


@defaults_from("model", defaults("model", "cnn_lstm")["model"])
class CnnLstm(SignalClassifier):
    """A `SignalClassifier` whose encoder is Conv1D layers and three LSTM layers.

    The defaults are those of conf/model/cnn_lstm.yaml. `SignalClassifier` explains the arguments
    that are not listed here.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        sequence: What the encoder reads: the window ("signal"), or the feature vector ("features").
        channels: The widths of three or more Conv1D layers.
        hidden: The width of the LSTM layers. For the signal, the dense layer has twice that.
    """

    def __init__(
        self,
        shape: Shape,
        *,
        sequence: Literal["signal", "features"] = FROM_YAML,
        channels: Annotated[tuple[PositiveInt, ...], Field(min_length=3)] = FROM_YAML,
        hidden: PositiveInt = FROM_YAML,
        octaves: bool = FROM_YAML,
        texture: Share = FROM_YAML,
        minirocket: Share = FROM_YAML,
        dropout: Share = FROM_YAML,
        feature_dropout: Share | None = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
        label_smoothing: Share = FROM_YAML,
    ) -> None:
        reads_signal = sequence == "signal"
        kind = CnnLstmEncoder if reads_signal else FeatureCnnLstmEncoder
        super().__init__(
            shape,
            kind(channels=channels, hidden=hidden),
            dense_width=2 * hidden if reads_signal else hidden,
            octaves=octaves,
            texture=texture,
            minirocket=minirocket,
            dropout=dropout,
            feature_dropout=feature_dropout,
            lr=lr,
            weight_decay=weight_decay,
            label_smoothing=label_smoothing,
        )
