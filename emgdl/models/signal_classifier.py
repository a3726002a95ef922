"""The model that makes a classifier of any encoder, alone or beside other members."""

from pathlib import Path
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn

from emgdl.errors import listing, require
from emgdl.models.encoders import built_encoder, encoder_settings
from emgdl.models.members.base import LogitEnsemble, Member
from emgdl.models.members.minirocket import MiniRocketModel
from emgdl.models.members.network import EncoderNetwork, FeatureModel
from emgdl.models.members.own_head import OwnHeadNetwork
from emgdl.models.members.texture import TextureModel
from emgdl.models.pretrained import load_pretrained
from emgdl.models.window_classifier import FEATURES, WindowClassifier
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, INCOMPLETE, Settings, Share, defaults, defaults_from

DENSE_WIDTH = 64
DROPOUT = 0.1
FEATURE_DROPOUT = 0.4
ENCODER = "members.network.encoder."  # the start of its entries' names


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
        channel_axis: Whether the encoder reads (batch, 1, time).
        head: "dense" adds two dense layers. With "own", the encoder's outputs are the logits, and
            what its last layer reads is the embedding.
        weights: A .pt or .safetensors file with a state dictionary of the encoder, or of one module
            in it. What is loaded trains at a twentieth of `lr`. No checkpoint stores the path.
        dense_width: The width of the hidden dense layer, which is the embedding. None is 64.
        octaves: Whether the dense layers also read fixed statistics of the octave bands.
        texture: The share of the logits from logistic regression on the window's texture.
        minirocket: The share of the logits from MiniRocket.
        dropout: The share dropped before the dense layers. None is 0.1.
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

    has_pretrained_encoder = False

    def __init__(
        self,
        shape: Shape,
        encoder: nn.Module | Settings,
        *,
        channel_axis: bool = FROM_YAML,
        head: Literal["dense", "own"] = FROM_YAML,
        weights: Path | None = FROM_YAML,
        dense_width: PositiveInt | None = FROM_YAML,
        octaves: bool = FROM_YAML,
        texture: Share = FROM_YAML,
        minirocket: Share = FROM_YAML,
        dropout: Share | None = FROM_YAML,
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
        members: dict[str, Member] = {}
        if head == "own":
            _refuse_dense_options(dense_width=dense_width, dropout=dropout, octaves=octaves)
            members["network"] = OwnHeadNetwork(shape, encoder, channel_axis=channel_axis)
        else:
            members["network"] = network = EncoderNetwork(
                shape,
                encoder,
                dense_width or DENSE_WIDTH,
                DROPOUT if dropout is None else dropout,
                octaves=octaves,
                channel_axis=channel_axis,
            )
            if network.encoder_width == shape.classes:
                self.notices.append(
                    f"model.encoder gives {shape.classes} values, as many as there are classes, "
                    "and dense layers were put after them. If they are logits, add model.head=own."
                )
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
        if weights:
            last_layer = [name.removeprefix(ENCODER) for name in self.own_last_layer]
            loaded, notices = load_pretrained(encoder, weights, last_layer)
            self.loaded_entries = {ENCODER + name for name in loaded}
            self.notices += notices
            self.has_pretrained_encoder = True

    @property
    def encoder(self) -> nn.Module:
        """The network's encoder."""
        return self.members["network"].get_submodule("encoder")

    @property
    def own_last_layer(self) -> frozenset[str]:
        network = self.members["network"]
        names = network.last_layer_entries() if isinstance(network, OwnHeadNetwork) else []
        return frozenset(ENCODER + name for name in names)

    def constructor_settings(self) -> Settings:
        settings = super().constructor_settings()
        lacking = settings.pop(INCOMPLETE, [])
        # A checkpoint holds the file's tensors, and not its path.
        if self.has_pretrained_encoder and ("weights" in settings or "weights" in lacking):
            settings["weights"] = None
            lacking = [name for name in lacking if name != "weights"]
        if "encoder" in lacking:
            channel_axis = bool(self.members["network"].channel_axis)
            if encoder := encoder_settings(self.encoder, self.shape, channel_axis=channel_axis):
                settings["encoder"] = encoder
                lacking.remove("encoder")
        return settings | {INCOMPLETE: lacking} if lacking else settings


def _refuse_dense_options(**options: object) -> None:
    given = [name for name, value in options.items() if value]
    unset = [f"model.{name}={'false' if name == 'octaves' else 'null'}" for name in given]
    require(
        not given,
        f"model.head=own adds no dense layers, so {listing(f'model.{name}' for name in given)} "
        f"would have no effect. Set {' '.join(unset)}.",
    )
