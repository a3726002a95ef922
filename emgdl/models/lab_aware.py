"""The shipped model's class, which answers in one of three ways; docs/model-card.md says why."""

from typing import Literal

import numpy as np
import pandas as pd
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor
from torch.nn import functional as F

from emgdl.data.batches import Batch, TrainingSet
from emgdl.devices import without_autocast
from emgdl.errors import require
from emgdl.features.portable import DIAGNOSTIC, GAIN_FREE, SETTING, Portable
from emgdl.models.laboratories import VARIANCE_FLOOR, Laboratories, Records
from emgdl.models.networks import Mlp
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, Share, defaults, defaults_from

HEALTHY = "healthy"
NEEDS_MEASURES = (
    f"Normal values need model=lab_aware, the portable features and a class named {HEALTHY}. "
    "Use the shipped model, or train with experiment=shipped."
)
EVERY_COLUMN = slice(None)
SHRINKAGE = 0.7
# The features overlap and are not Gaussian, so their log likelihoods overstate the evidence.
WEIGHT_OF_ALL, WEIGHT_OF_MEASURES, WEIGHT_ELSEWHERE = 0.15, 0.5, 0.5
HALF_TRUST_RECORDS = 100  # with this many records, the network's opinion counts half
# The share of training windows that are familiar, by their setting and by all their features.
FAMILIAR_SHARES = (0.97, 0.998)
FEW_RECORDS = 30  # a model fits few records too well, so with this many its limits are doubled


@defaults_from("model", defaults("model", "lab_aware")["model"])
class LabAware(Mlp):
    """An MLP beside a Gaussian model of each training cohort, which takes normal values.

    A recording like one of the cohorts gets the opinions of the MLP and of that cohort's model.
    Any other is judged by the `portable` features that do not depend on gain. With normal values,
    it is judged by how its `portable` features differ from those. Without that feature set, every
    recording counts as familiar. The defaults are those of conf/model/lab_aware.yaml.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        hidden: The widths of the MLP's hidden layers.
        activation: As in `Mlp`.
        optimizer: As in `Mlp`.
        input_dropout: The share of features dropped.
        dropout: The share dropped after each hidden layer.
        lr: The peak of AdamW's one-cycle learning rate.
        weight_decay: AdamW's.
        label_smoothing: As in `torch.nn.functional.cross_entropy`.
    """

    _takes_normals = True
    first_measure: Tensor  # the first of the portable features' columns, or -1
    healthy: Tensor  # that class's position, or -1
    records: Tensor  # their number in training
    limits: Tensor  # of the two distances that `_strangeness` gives

    def __init__(
        self,
        shape: Shape,
        *,
        hidden: list[PositiveInt] = FROM_YAML,
        activation: Literal["relu", "tanh"] = FROM_YAML,
        optimizer: Literal["adamw", "cg"] = FROM_YAML,
        input_dropout: Share = FROM_YAML,
        dropout: Share = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
        label_smoothing: Share = FROM_YAML,
    ) -> None:
        super().__init__(
            shape,
            hidden=hidden,
            activation=activation,
            optimizer=optimizer,
            input_dropout=input_dropout,
            dropout=dropout,
            lr=lr,
            weight_decay=weight_decay,
            label_smoothing=label_smoothing,
        )
        self.laboratories = Laboratories(shape.classes, shape.features)
        for name in ("first_measure", "healthy", "records"):
            self.register_buffer(name, torch.tensor(-1))
        self.register_buffer("limits", torch.zeros(2))
        self._normals: Tensor | None = None

    def logits(self, signal: Tensor, features: Tensor) -> Tensor:
        """Logits (batch, classes) from unscaled features, in whichever way applies."""
        return self._combined(super().logits(signal, features), features)

    def logits_and_loss(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """A batch's logits, and the loss of the MLP, which alone learns by gradients."""
        network = super().logits(batch.signal, batch.features)
        loss = F.cross_entropy(network, batch.label, label_smoothing=self.label_smoothing)
        return self._combined(network, batch.features), loss

    def _combined(self, network: Tensor, features: Tensor) -> Tensor:
        if not len(self.laboratories):  # not yet fitted
            return network
        with without_autocast(features.device):
            features = self._selected(features)
            trust = self.records / (self.records + HALF_TRUST_RECORDS)
            gaussian = self._in_nearest_laboratory(features, trust)
            familiar = (trust * network + gaussian) / (1 + trust)
            if not self._has_measures:
                return familiar
            # The temperature is fitted in the training laboratories, so it is undone elsewhere.
            evidence = self._evidence(self._diagnostic(features)) * self.temperature
            if self._normals is not None:
                return evidence.sum(dim=-1)
            gain_free = evidence[..., GAIN_FREE].sum(dim=-1)
            return torch.where(self._unfamiliar(features)[:, None], gain_free, familiar)

    def _in_nearest_laboratory(self, features: Tensor, trust: Tensor) -> Tensor:
        labs = self.laboratories
        distances = labs.distances(features, EVERY_COLUMN, SHRINKAGE)
        nearest = (distances.amin(dim=-1) + labs.log_volumes(EVERY_COLUMN, SHRINKAGE)).argmin(dim=1)
        distances = WEIGHT_OF_ALL * distances
        if self._has_measures:  # so few can be learnt from a few records, and then count more
            measures = labs.distances(features, self._columns(DIAGNOSTIC), SHRINKAGE)
            distances += (1 - trust) * WEIGHT_OF_MEASURES * measures
        own = distances[torch.arange(len(features), device=features.device), nearest]
        return (-own / 2).log_softmax(dim=-1)

    def _evidence(self, measures: Tensor) -> Tensor:
        """(batch, measures) -> (batch, classes, measures) log likelihoods in the mean cohort."""
        means = self._diagnostic(self.laboratories.shared().means)
        if self._normals is not None:
            means = means - means[self.healthy] + self._normals.to(means)
        deviations = (measures[:, None] - means) / self._spread()
        selected = self._diagnostic(self.scaler.gain) != 0
        return -WEIGHT_ELSEWHERE * (deviations * selected).square() / 2

    def _spread(self) -> Tensor:
        """The SD of each diagnostic measure between records of one class."""
        variances = self._diagnostic(self.laboratories.shared().covariance.diagonal())
        return (variances + VARIANCE_FLOOR).sqrt()

    def _unfamiliar(self, features: Tensor) -> Tensor:
        """(batch,): whether each window is unlike every training cohort."""
        with without_autocast(features.device):
            distances = self._strangeness(self._selected(features))
        return (distances > self.limits).any(dim=-1).all(dim=-1)

    def _strangeness(self, features: Tensor) -> Tensor:
        """(batch, labs, 2): the distance to the nearest class, in setting and in every feature."""
        setting = self.laboratories.distances(features, self._columns(SETTING), 0)
        everything = self.laboratories.distances(features, EVERY_COLUMN, SHRINKAGE)
        return torch.stack([setting.amin(dim=-1), everything.amin(dim=-1)], dim=-1)

    @property
    def _has_measures(self) -> bool:
        return bool(self.first_measure >= 0)

    def _columns(self, measures: slice) -> slice:
        first = int(self.first_measure)
        return slice(first + measures.start, first + measures.stop)

    def _diagnostic(self, features: Tensor) -> Tensor:
        return features[..., self._columns(DIAGNOSTIC)]

    def _selected(self, features: Tensor) -> Tensor:
        return features.to(self.limits.dtype) * (self.scaler.gain != 0).to(features.device)

    def _require_measures(self) -> None:
        require(self._has_measures and self.healthy >= 0, NEEDS_MEASURES)

    def prepare(self, training: TrainingSet) -> None:
        """Fit the Gaussian models. Those of an `init` checkpoint count as a few records."""
        data, device = self._emg_data(), self.limits.device
        first, self.first_measure[...] = 0, -1
        for part in data.pipeline.features.sets:
            if isinstance(part, Portable):
                self.first_measure[...] = first
            first += len(part.names)  # type: ignore[arg-type]
        self.healthy[...] = data.classes.index(HEALTHY) if HEALTHY in data.classes else -1
        if data.split.controls:
            self._require_measures()
        windows = data.index.windows.iloc[data.rows("train")].assign(weight=training.weight.numpy())
        features = self._selected(data.features_of("train"))
        self.records[...] = windows["record"].nunique()
        with without_autocast(device):
            self.laboratories.fit(_record_means(windows, features))
            if self._has_measures:
                self._fit_limits(features.to(device), windows["cohort"])

    def _fit_limits(self, features: Tensor, cohorts: pd.Series) -> None:
        distances = torch.cat([self._strangeness(part) for part in features.split(4096)]).cpu()
        own = distances.numpy()[np.arange(len(cohorts)), pd.factorize(cohorts, sort=True)[0]]
        usual = [np.quantile(own[:, k], share) for k, share in enumerate(FAMILIAR_SHARES)]
        self.limits.copy_(torch.tensor(usual) * (1 + FEW_RECORDS / int(self.records)))

    def on_test_start(self) -> None:
        """Take the normal values from the data's controls, if the split has any."""
        super().on_test_start()
        self._use_controls()

    def on_predict_start(self) -> None:
        """Likewise."""
        super().on_predict_start()
        self._use_controls()

    def on_test_end(self) -> None:
        self._normals = None

    on_predict_end = on_test_end

    def _use_controls(self) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if data is None or not data.split.controls:
            return
        self._require_measures()
        measures = pd.DataFrame(self._diagnostic(data.features_of("controls")).numpy())
        windows = data.windows("controls")
        records = measures.groupby([windows["subject"].to_numpy(), windows["record"].to_numpy()])
        self._normals = torch.tensor(records.mean().groupby(level=0).mean().mean().to_numpy())


def _record_means(windows: pd.DataFrame, features: Tensor) -> Records:
    span = windows["span"].to_numpy()
    means = pd.DataFrame(features.numpy()).groupby(span).mean()
    facts = dict.fromkeys(("cohort", "subject", "record", "label"), "first") | {"weight": "sum"}
    return Records(torch.tensor(means.to_numpy()), windows.groupby(span).agg(facts))
