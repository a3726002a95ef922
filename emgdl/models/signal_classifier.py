"""The LightningModule that makes a classifier of any encoder."""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from emgdl.architectures.layers import VectorNorm, log_levels, unit_rms
from emgdl.architectures.octaves import OctaveStatistics
from emgdl.contract import HEALTHIEST, Assessment, Control
from emgdl.data.batches import Batch, TrainingSet
from emgdl.features.portable import SIZE_AND_SHAPE
from emgdl.models.data_checks import data_of
from emgdl.models.encoders import built_encoder, encoder_settings, evaluating, width_of
from emgdl.models.familiarity import Familiarity
from emgdl.models.local_normals import (
    ClassMeasures,
    balancing_gain,
    curves_over_gains,
    mean_over_people,
)
from emgdl.models.networks import Network
from emgdl.models.texture_model import TextureModel
from emgdl.optim.muon import hidden_matrices
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, INCOMPLETE, Settings, Share, defaults, defaults_from

FAMILIARITY_WINDOWS = 384
LEVELS = 2  # the columns of `log_levels`
WINDOWS_PER_GAIN = 4  # of each control, for an encoder that must be run at every gain
GAINS_PER_RUN = 8  # such an encoder is run at every eighth gain, and the rest are interpolated


class _Inputs(NamedTuple):
    """What is computed from the windows before any weight is applied."""

    signal: Tensor
    log_level: Tensor
    octaves: Tensor | None
    texture: Tensor | None


@defaults_from("model", defaults("model", "network")["model"])
class SignalClassifier(Network):
    """Gives an encoder its dense layers, calibration, embeddings, normal values and export.

    The encoder's output, fixed statistics of the window and the window's level are concatenated
    before the dense layers. Logistic regression on the window's texture runs beside the network,
    and so does a linear model on any features in the data.
    The defaults are those of conf/model/network.yaml.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        encoder: An `nn.Module` from (batch, time) in mV to (batch, width), or its settings with a
            `_target_`. A checkpoint rebuilds a module from the attributes that are named after
            its constructor's arguments.
        dense_width: That of the hidden dense layer, which is the embedding.
        octaves: Whether the dense layers also read fixed statistics of the octave bands.
        texture: The share of the logits that comes from the texture. With 0, there is none.
        plain: Use the encoder and the dense layers alone, and train them by AdamW. The model then
            flags no window as unfamiliar, and takes no normal values.
        dropout: The share dropped before the dense layers.
        feature_dropout: The share of features dropped before the linear model.
        lr: The peak of AdamW's one-cycle learning rate. Muon's, for the hidden layers, is
            proportional to it.
        weight_decay: That of both.
        label_smoothing: As in `torch.nn.functional.cross_entropy`.

    Attributes:
        encoder: The module.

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
        plain: bool = False,
        dropout: Share = FROM_YAML,
        feature_dropout: Share = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
        label_smoothing: Share = FROM_YAML,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        # Stored optimisers and seeded runs depend on the order in which the layers are made.
        self.encoder = built_encoder(encoder, shape)
        self.reads_signal = getattr(self.encoder, "reads_signal", True)
        if not self.reads_signal:
            self.require_features()
        self.plain = plain or not self.reads_signal
        octaves = octaves and not self.plain
        width = width_of(self.encoder, shape) + octaves * OctaveStatistics.width
        self.dense = nn.Sequential(
            nn.Dropout(dropout),
            nn.Linear(width if self.plain else width + LEVELS, dense_width),
            nn.ReLU(),
            nn.Linear(dense_width, shape.classes),
        )
        self.feature_dropout = nn.Dropout(feature_dropout)
        has_linear_model = self.reads_signal and shape.features
        self.linear = nn.Linear(shape.features, shape.classes) if has_linear_model else None
        self.octaves = OctaveStatistics(shape.window) if octaves else None
        if octaves:
            self.octave_norm = VectorNorm(OctaveStatistics.width)
        self.texture_share = 0 if self.plain else texture
        self.texture = TextureModel(shape.classes, shape.fs) if self.texture_share else None
        if not self.plain:
            self.level_norm = VectorNorm(LEVELS)
            self.familiarity = Familiarity(dense_width)
            self.class_measures = ClassMeasures(shape.classes, shape.fs)

    # From a batch to its loss.

    def forward(self, signal: Tensor, features: Tensor | None = None) -> Tensor:
        """Logits (batch, classes). Without features in the data, the windows are all it needs."""
        logits = self._branch_logits(signal, signal[:, :0] if features is None else features)
        return self._with_texture(logits.mean(dim=-1), self._texture_of(signal))

    def logits_and_loss(self, batch: Batch) -> tuple[Tensor, Tensor]:
        # Each branch has its own loss. Trained jointly, they did no better than the network alone.
        logits = self._branch_logits(batch.signal, self.scaler(batch.features)).float()
        # As rows, since CUDA has no deterministic loss over a further axis.
        rows = logits.mT.flatten(0, 1)
        label = batch.label.repeat_interleave(logits.shape[-1])
        loss = self.choices.loss(rows, label, self.label_smoothing)
        texture = None
        if self.texture is not None and not self.training:  # it is fitted already
            texture = self.texture.statistics_in_parts(batch.signal)
        return self._with_texture(logits.mean(dim=-1), texture), loss

    def embed_windows(self, signal: Tensor, features: Tensor) -> Tensor:
        """The hidden dense layer, before its ReLU."""
        return self._embedding_of(signal, self.scaler(features))

    def _branch_logits(self, signal: Tensor, features: Tensor) -> Tensor:
        """(batch, classes, branches): the network's, and any linear model's."""
        linear = [] if self.linear is None else [self.linear(self.feature_dropout(features))]
        network = self._last_layer(self._embedding_of(signal, features))
        return torch.stack([network, *linear], dim=-1)

    def _texture_of(self, signal: Tensor) -> Tensor | None:
        return None if self.texture is None else self.texture.statistics(signal)

    def _with_texture(
        self, logits: Tensor, texture: Tensor | None, log_gain: Tensor | float = 0
    ) -> Tensor:
        if self.texture is None or texture is None:
            return logits
        return logits.float().lerp(self.texture(texture, log_gain).float(), self.texture_share)

    def _last_layer(self, embedding: Tensor) -> Tensor:
        return self.dense[3](self.dense[2](embedding))

    def _embedding_of(self, signal: Tensor, features: Tensor) -> Tensor:
        if self.plain:
            encoded = self.encoder(signal if self.reads_signal else features)
            return self.dense[1](self.dense[0](encoded))
        inputs = self._inputs(signal, with_texture=False)
        return self._embedding(self._encode(inputs), inputs.log_level)

    def _inputs(self, signal: Tensor, *, with_texture: bool = True) -> _Inputs:
        octaves = None if self.octaves is None else self.octaves(unit_rms(signal))
        texture = self._texture_of(signal) if with_texture else None
        return _Inputs(signal, log_levels(signal), octaves, texture)

    def _encode(self, inputs: _Inputs, gain: float = 1) -> Tensor:
        """All that the dense layers read but the level."""
        encoded = self.encoder(inputs.signal if gain == 1 else gain * inputs.signal)
        if inputs.octaves is None:
            return encoded
        return torch.cat([encoded, self.octave_norm(inputs.octaves)], dim=-1)

    def _embedding(self, encoded: Tensor, log_level: Tensor) -> Tensor:
        return self.dense[1](torch.cat([self.dense[0](encoded), self.level_norm(log_level)], -1))

    @property
    def _normalises_amplitude(self) -> bool:
        return getattr(self.encoder, "normalises_amplitude", False)

    def _own_choices(self) -> dict[str, Settings]:
        own = super()._own_choices()
        return own if self.plain else own | {"optimizer": defaults("optimizer", "muon")}

    def _hidden_matrices(self) -> list[nn.Parameter]:
        return hidden_matrices(self.encoder) + hidden_matrices(self.dense[1])

    def constructor_settings(self) -> Settings:
        settings = super().constructor_settings()
        lacking = settings.pop(INCOMPLETE, [])
        if "encoder" in lacking and (encoder := encoder_settings(self.encoder, self.shape)):
            settings["encoder"] = encoder
            lacking.remove("encoder")
        return settings | {INCOMPLETE: lacking} if lacking else settings

    # What is fitted without gradients.

    def prepare(self, training: TrainingSet) -> None:
        if not self.plain:
            self.class_measures.fit(data_of(self))
        if self.texture is not None:
            self.texture.fit(data_of(self))

    def on_train_batch_end(self, *_: Any) -> None:
        """Fit the familiarity after an epoch's last step, before any callback saves the state."""
        is_last = self.trainer.is_last_batch or self.global_step == self.trainer.max_steps
        if self.plain or not is_last or not self.may_be_kept():
            return
        data = data_of(self)
        rows = np.random.default_rng(0).permutation(data.rows("train"))[:FAMILIARITY_WINDOWS]
        like = self.familiarity.mean
        with evaluating(self):
            parts = [self._embedding_of(x.to(like), x[:, :0]) for x in data.signal_batches(rows)]
            self.familiarity.fit(torch.cat(parts))

    # What a Predictor asks of it.

    def assess(
        self, signal: Tensor, features: Tensor, normals: Settings | None = None
    ) -> Assessment:
        """Normal values rescale the signal, and add the evidence of six measures to the logits.

        A linear model on features is then left out, as they keep the laboratory's gain.
        """
        if self.plain:
            return super().assess(signal, features)
        log_measures = self.class_measures(signal) if normals else None
        if self._only_network_decides or (normals and self.linear is not None):
            return self.assess_shared(self._inputs(signal), [normals], log_measures)[0]
        rescaled = signal * normals["gain"] if normals else signal
        embedding = self.embed_windows(rescaled, features)
        logits = self.probabilities(rescaled, features).log()
        return self._assessment(logits, embedding, log_levels(rescaled), normals, log_measures)

    @property
    def _only_network_decides(self) -> bool:
        """False with a linear model, or in a subclass that computes its answers in its own way."""
        methods = ("forward", "logits", "probabilities", "embed_windows", "assess")
        is_ours = all(getattr(type(self), m) is getattr(SignalClassifier, m) for m in methods)
        return is_ours and not self.plain and self.linear is None

    def shared_inputs(self, signal: Tensor) -> _Inputs | None:
        return self._inputs(signal) if self._only_network_decides else None

    def assess_shared(
        self, inputs: _Inputs, normals: Sequence[Settings | None], log_measures: Tensor | None
    ) -> list[Assessment]:
        unscaled = self._encode(inputs) if self._normalises_amplitude else None
        assessments = []
        for own in normals:
            gain = own["gain"] if own else 1
            log_level = log_levels(gain * inputs.signal) if own else inputs.log_level
            encoded = self._encode(inputs, gain) if unscaled is None else unscaled
            embedding = self._embedding(encoded, log_level)
            logits = self._with_texture(self._last_layer(embedding), inputs.texture, math.log(gain))
            logits = logits.float() / self.temperature
            assessments.append(self._assessment(logits, embedding, log_level, own, log_measures))
        return assessments

    def _assessment(
        self,
        logits: Tensor,
        embedding: Tensor,
        log_level: Tensor,
        normals: Settings | None,
        log_measures: Tensor | None,
    ) -> Assessment:
        limit = self.familiarity.limit
        if normals:
            assert log_measures is not None
            evidence = self.measure_evidence(log_measures, normals).sum(dim=-1)
            logits = self.class_measures.network_weight * logits + evidence
            limit = limit.clamp(min=normals["familiar_distance"])
        unfamiliar = (self.familiarity(embedding) > limit) | self._has_unfamiliar_size(log_level)
        return Assessment(logits.softmax(dim=-1), unfamiliar)

    def _has_unfamiliar_size(self, log_level: Tensor) -> Tensor:
        mean, variance = self.level_norm.running_mean, self.level_norm.running_var
        assert mean is not None
        assert variance is not None
        deviations = (log_level - mean) / variance.sqrt()
        return deviations[:, 0].abs() > self.familiarity.level_limit

    # Normal values.

    @property
    def normals_kind(self) -> str | None:
        return "network" if not self.plain and self.class_measures.is_fitted else None

    def fit_normals(self, controls: Sequence[Control]) -> Settings:
        classes = self.training_description.classes if self.training_description else []
        curves = curves_over_gains(controls, self._probabilities_at_gains)
        if {"myopathy", "neuropathy"} <= set(classes):
            gain = balancing_gain(curves, controls, classes)
        else:
            gain = self.class_measures.gain_to_training_level(controls)
        means = mean_over_people(curves, controls)
        healthiest = means[means[:, classes.index("healthy")].argmax()] if classes else means[0, :0]
        embeddings = [self.embed_windows(gain * c.signal, c.features) for c in controls]
        distance = self.familiarity.limit_for(torch.cat(embeddings))
        return {"gain": gain, "familiar_distance": float(distance), HEALTHIEST: healthiest.tolist()}

    def _probabilities_at_gains(self, control: Control, log_gains: Tensor) -> Tensor:
        """(gains, classes), for evenly spaced `log_gains`."""
        count = len(log_gains)
        if self._normalises_amplitude:  # only the dense layers depend on the gain
            inputs = self._inputs(control.signal)
            encoded = self._encode(inputs).repeat(count, 1)
        else:
            inputs = self._inputs(control.signal[:: -(-len(control.signal) // WINDOWS_PER_GAIN)])
            log_gains = log_gains[::GAINS_PER_RUN]
            encoded = torch.cat([self._encode(inputs, gain) for gain in log_gains.exp().tolist()])
        log_gain = log_gains.to(encoded).repeat_interleave(len(inputs.signal))[:, None]
        levels = inputs.log_level.repeat(len(log_gains), 1) + log_gain
        texture = None if inputs.texture is None else inputs.texture.repeat(len(log_gains), 1)
        logits = self._last_layer(self._embedding(encoded, levels))
        logits = self._with_texture(logits, texture, log_gain).float()
        means = logits.softmax(dim=-1).unflatten(0, (len(log_gains), -1)).mean(dim=1)
        curves = nn.functional.interpolate(means.T[None], count, mode="linear", align_corners=True)
        return curves[0].T

    def describe_normals(self, normals: Sequence[Settings]) -> str:
        gain = geometric_mean(values["gain"] for values in normals)
        left_out = "" if self.linear is None else " The linear model on features was left out."
        return (
            f"The signal was scaled by {gain:.2g} to match the training laboratories, and its size "
            f"and shape were compared with your healthy people's.{left_out}"
        )

    def measure_spreads(self) -> dict[str, float]:
        return dict(zip(SIZE_AND_SHAPE, self.class_measures.spreads.tolist(), strict=True))

    def log_measures(self, signal: Tensor, features: Tensor) -> Tensor:
        return self.class_measures(signal)

    def measure_evidence(self, log_measures: Tensor, normals: Settings) -> Tensor:
        return self.class_measures.evidence(log_measures, normals)
