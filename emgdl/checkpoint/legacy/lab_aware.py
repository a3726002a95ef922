"""The class of the `lab_aware` weights, which emgdl 0.1 shipped."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from emgdl.checkpoint.legacy.laboratories import VARIANCE_FLOOR, Laboratories, Records
from emgdl.contract import Assessment, Control
from emgdl.data.batches import Batch, TrainingSet
from emgdl.features.portable import DIAGNOSTIC, GAIN_FREE, MEASURES, SETTING, Portable
from emgdl.models.data_checks import data_of
from emgdl.models.networks import Mlp
from emgdl.pipeline import Shape
from emgdl.settings import Settings
from emgdl.utils.devices import without_autocast

HEALTHY = "healthy"
MEASURE_NAMES = list(MEASURES)[DIAGNOSTIC]
EVERY_COLUMN = slice(None)
# These two decide `limits`, which is stored with the weights.
FAMILIAR_SHARES = (0.97, 0.998)  # of the training windows, by their setting and by all features
FEW_RECORDS = 30  # a model overfits few records, so with this many its limits are doubled
MLP_DEFAULTS: Settings = {
    "hidden": [128],
    "input_dropout": 0.6,
    "dropout": 0.3,
    "lr": 0.003,
    "weight_decay": 1,
}


class LabAware(Mlp):
    """An MLP beside a Gaussian model of each training cohort, which takes normal values.

    A recording like one of the cohorts gets the logits of the MLP and of that cohort's model.
    Any other is judged by the `portable` features that do not depend on gain. With normal values,
    it is judged by how its `portable` features differ from those. Without that feature set, every
    recording counts as familiar.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        shrinkage: The share by which the correlations between features are reduced.
        feature_weight: The weight of the Gaussian log likelihood of all features.
        measure_weight: That of the `portable` measures, added to it when there is little data.
        measure_weight_elsewhere: Theirs for an unfamiliar recording, and with normal values.
        half_weight_records: With this many training records, the MLP's logits get half weight.
        **options: Those of `Mlp`.
    """

    first_measure: Tensor  # the first of the portable features' columns, or -1
    healthy: Tensor  # that class's position, or -1
    records: Tensor  # their number in training
    limits: Tensor  # of the two distances that `_cohort_distances` gives

    def __init__(
        self,
        shape: Shape,
        *,
        shrinkage: float = 0.7,
        feature_weight: float = 0.15,
        measure_weight: float = 0.5,
        measure_weight_elsewhere: float = 0.5,
        half_weight_records: int = 100,
        **options: Any,
    ) -> None:
        super().__init__(shape, **MLP_DEFAULTS | options)
        self.laboratories = Laboratories(shape.classes, shape.features)
        for name in ("first_measure", "healthy", "records"):
            self.register_buffer(name, torch.tensor(-1))
        self.register_buffer("limits", torch.zeros(2))
        self.shrinkage = shrinkage
        self.feature_weight = feature_weight
        self.measure_weight = measure_weight
        self.measure_weight_elsewhere = measure_weight_elsewhere
        self.half_weight_records = half_weight_records

    def logits(self, signal: Tensor, features: Tensor) -> Tensor:
        """Logits (batch, classes) from unscaled features, in whichever way applies."""
        return self._combined(super().logits(signal, features), features)

    def logits_and_loss(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """A batch's logits, and the loss of the MLP, which alone learns by gradients."""
        network = super().logits(batch.signal, batch.features)
        loss = self.choices.loss(network, batch.label, self.label_smoothing)
        return self._combined(network, batch.features), loss

    def assess(
        self, signal: Tensor, features: Tensor, normals: Settings | None = None
    ) -> Assessment:
        """With normal values, only the `portable` measures decide, and nothing is unfamiliar."""
        if normals is None:
            assessment = super().assess(signal, features)
            if self._has_measures:
                return Assessment(assessment.probabilities, self._unfamiliar(features))
            return assessment
        logits = self._evidence(self._diagnostic(self._selected(features)), normals).sum(dim=-1)
        return Assessment(logits.softmax(dim=-1), torch.zeros_like(logits[:, 0], dtype=torch.bool))

    @property
    def normals_kind(self) -> str | None:
        return "lab_aware" if self._has_measures and self.healthy >= 0 else None

    def fit_normals(self, controls: Sequence[Control]) -> Settings:
        """The means of its measures are all that it needs."""
        return {}

    def measure_spreads(self) -> dict[str, float]:
        return dict(zip(MEASURE_NAMES, self._spread().tolist(), strict=True))

    def log_measures(self, signal: Tensor, features: Tensor) -> Tensor:
        return self._diagnostic(features)

    def measure_evidence(self, log_measures: Tensor, normals: Settings) -> Tensor:
        return self._evidence(log_measures, normals)

    def _combined(self, network: Tensor, features: Tensor) -> Tensor:
        if not len(self.laboratories):  # not yet fitted
            return network
        with without_autocast(features.device):
            features = self._selected(features)
            network_weight = self.records / (self.records + self.half_weight_records)
            gaussian = self._in_nearest_laboratory(features, network_weight)
            familiar = (network_weight * network + gaussian) / (1 + network_weight)
            if not self._has_measures:
                return familiar
            # The temperature is fitted in the training laboratories, so it is undone elsewhere.
            evidence = self._evidence(self._diagnostic(features), None) * self.temperature
            gain_free = evidence[..., GAIN_FREE].sum(dim=-1)
            return torch.where(self._unfamiliar(features)[:, None], gain_free, familiar)

    def _in_nearest_laboratory(self, features: Tensor, network_weight: Tensor) -> Tensor:
        labs = self.laboratories
        distances = labs.distances(features, EVERY_COLUMN, self.shrinkage)
        nearest = (distances.amin(dim=-1) + labs.log_volumes(EVERY_COLUMN, self.shrinkage)).argmin(
            dim=1
        )
        distances = self.feature_weight * distances
        if self._has_measures:  # with little data, these seven measures get more weight
            measures = labs.distances(features, self._columns(DIAGNOSTIC), self.shrinkage)
            distances += (1 - network_weight) * self.measure_weight * measures
        own = distances[torch.arange(features.shape[0], device=features.device), nearest]
        return (-own / 2).log_softmax(dim=-1)

    def _evidence(self, measures: Tensor, normals: Settings | None) -> Tensor:
        """(batch, measures) -> (batch, classes, measures) log likelihoods in the mean cohort."""
        means = self._diagnostic(self.laboratories.shared().means)
        if normals is not None:
            local = means.new_tensor([math.log(normals[name]) for name in MEASURE_NAMES])
            means = means - means[self.healthy] + local
        deviations = (measures[:, None] - means) / self._spread()
        selected = self._diagnostic(self.scaler.gain) != 0
        return -self.measure_weight_elsewhere * (deviations * selected).square() / 2

    def _spread(self) -> Tensor:
        """The SD of each diagnostic measure between records of one class."""
        variances = self._diagnostic(self.laboratories.shared().covariance.diagonal())
        return (variances + VARIANCE_FLOOR).sqrt()

    def _unfamiliar(self, features: Tensor) -> Tensor:
        """(batch,): whether each window is unlike every training cohort."""
        with without_autocast(features.device):
            distances = self._cohort_distances(self._selected(features))
        return (distances > self.limits).any(dim=-1).all(dim=-1)

    def _cohort_distances(self, features: Tensor) -> Tensor:
        """(batch, labs, 2): the distance to the nearest class, in setting and in every feature."""
        setting = self.laboratories.distances(features, self._columns(SETTING), 0)
        everything = self.laboratories.distances(features, EVERY_COLUMN, self.shrinkage)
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

    def prepare(self, training: TrainingSet) -> None:
        """Fit the Gaussian models. Those of an `init` checkpoint count as a few records."""
        data = data_of(self)
        device = self.limits.device
        first = 0
        self.first_measure[...] = -1
        for part in data.pipeline.features.sets:
            if isinstance(part, Portable):
                self.first_measure[...] = first
            first += len(part.names)  # type: ignore[arg-type]
        self.healthy[...] = data.classes.index(HEALTHY) if HEALTHY in data.classes else -1
        windows = data.index.windows.iloc[data.rows("train")].assign(weight=training.weight.numpy())
        features = self._selected(data.features_of("train"))
        self.records[...] = windows["record"].nunique()
        with without_autocast(device):
            self.laboratories.fit(_record_means(windows, features))
            if self._has_measures:
                self._fit_limits(features.to(device), windows["cohort"])

    def _fit_limits(self, features: Tensor, cohorts: pd.Series) -> None:
        distances = torch.cat([self._cohort_distances(part) for part in features.split(4096)]).cpu()
        own = distances.numpy()[np.arange(len(cohorts)), pd.factorize(cohorts, sort=True)[0]]
        usual = [np.quantile(own[:, k], share) for k, share in enumerate(FAMILIAR_SHARES)]
        self.limits.copy_(torch.tensor(usual) * (1 + FEW_RECORDS / int(self.records)))


def _record_means(windows: pd.DataFrame, features: Tensor) -> Records:
    span = windows["span"].to_numpy()
    means = pd.DataFrame(features.numpy()).groupby(span).mean()
    facts = dict.fromkeys(("cohort", "subject", "record", "label"), "first") | {"weight": "sum"}
    return Records(torch.tensor(means.to_numpy()), windows.groupby(span).agg(facts))
