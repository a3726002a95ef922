"""The model that makes a classifier of any encoder, alone or beside other members."""

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from emgdl.errors import require
from emgdl.models.encoders import built_encoder, encoder_settings
from emgdl.models.members.base import LogitEnsemble, Member
from emgdl.models.members.minirocket import MiniRocketModel
from emgdl.models.members.network import EncoderNetwork, FeatureModel
from emgdl.models.members.texture import TextureModel
from emgdl.models.window_classifier import FEATURES, WindowClassifier
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, INCOMPLETE, Settings, Share, defaults, defaults_from

FEATURE_DROPOUT = 0.4


@defaults_from("model", defaults("model", "network")["model"])
class SignalClassifier(WindowClassifier):
    """Gives an encoder its dense layers, calibration, embeddings, normal values and export.

    By default it is that network alone. The defaults are those of conf/model/network.yaml.

    Args:
        shape: The `EmgDataModule.shape` of the data. If it has features, a linear model on them
            takes half of the network's share of the logits.
        encoder: An `nn.Module` from (batch, time) in mV to (batch, width), or its settings with a
            `_target_`. A checkpoint rebuilds a module from the attributes that are named after
            its constructor's arguments.
        dense_width: The width of the hidden dense layer, which is the embedding.
        octaves: Whether the dense layers also read fixed statistics of the octave bands.
        texture: The share of the logits from logistic regression on the window's texture.
        minirocket: The share of the logits from MiniRocket.
        dropout: The share dropped before the dense layers.
        feature_dropout: The share of features dropped before the linear model. None is 0.4.
        lr: The peak of AdamW's one-cycle learning rate. Muon's, for the hidden layers, is
            proportional to it.
        weight_decay: The weight decay of both optimisers.
        label_smoothing: As in `torch.nn.functional.cross_entropy`.

    Attributes:
        members: The "network", and any of "features", "texture" and "minirocket", with their
            `shares` of the logits.

    Examples:
        >>> encoder = torch.nn.Sequential(torch.nn.Linear(8000, 16), torch.nn.ReLU())
        >>> model = SignalClassifier(Shape(classes=3, features=0, window=8000, fs=8000), encoder)
        >>> model(torch.randn(4, 8000)).shape
        torch.Size([4, 3])
    """

    def __init__(
        self,
        shape: Shape,
        encoder: nn.Module | Settings,
        *,
        dense_width: PositiveInt = FROM_YAML,
        octaves: bool = FROM_YAML,
        texture: Share = FROM_YAML,
        minirocket: Share = FROM_YAML,
        dropout: Share = FROM_YAML,
        feature_dropout: Share | None = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
        label_smoothing: Share = FROM_YAML,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        encoder = built_encoder(encoder, shape)
        self.reads_signal = getattr(encoder, "reads_signal", True)
        if not self.reads_signal:
            self.require_features()
            require(
                not (octaves or texture or minirocket),
                "This network reads features and no signal, which model.octaves, model.texture and "
                "model.minirocket need. Drop those.",
            )
        has_feature_model = self.reads_signal and shape.features
        require(
            has_feature_model or feature_dropout is None,
            "model.feature_dropout is for the linear model on features, and there is none. "
            "Drop it, or choose features, e.g. features=multiscale.",
        )
        shares = {"network": 1 - texture - minirocket}
        require(
            shares["network"] > 1e-6,
            f"model.texture={texture:g} and model.minirocket={minirocket:g} leave the network no "
            "share of the logits. Lower one of them.",
        )
        members: dict[str, Member] = {
            "network": EncoderNetwork(shape, encoder, dense_width, dropout, octaves=octaves)
        }
        if has_feature_model:
            dropped = FEATURE_DROPOUT if feature_dropout is None else feature_dropout
            members[FEATURES] = FeatureModel(shape, dropped)
            shares = dict.fromkeys(members, shares["network"] / 2)
        if texture:
            members["texture"] = TextureModel(shape.classes, shape.fs)
            shares["texture"] = texture
        if minirocket:
            members["minirocket"] = MiniRocketModel(shape)
            shares["minirocket"] = minirocket
        self.set_members(LogitEnsemble(members, shares), "network", judges_signal=self.reads_signal)

    @property
    def encoder(self) -> nn.Module:
        """The network's encoder."""
        return self.members["network"].get_submodule("encoder")

    def constructor_settings(self) -> Settings:
        settings = super().constructor_settings()
        lacking = settings.pop(INCOMPLETE, [])
        if "encoder" in lacking and (encoder := encoder_settings(self.encoder, self.shape)):
            settings["encoder"] = encoder
            lacking.remove("encoder")
        return settings | {INCOMPLETE: lacking} if lacking else settings
