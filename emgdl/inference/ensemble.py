"""A checkpoint's models, averaged, with the normal values that they classify against."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from emgdl.checkpoint.format import Checkpoint
from emgdl.contract import (
    NEEDS_NORMALS_MODEL,
    Assessment,
    DescribesNormals,
    Embeds,
    HasMeasures,
    shared_normals_kind,
)
from emgdl.errors import listing, require
from emgdl.models.loading import load_members
from emgdl.normal_values.values import REMEDY, Comparison, Normals, cleaning_of, values_for_model
from emgdl.settings import Settings, flatten
from emgdl.utils.devices import without_autocast
from emgdl.utils.healthy import healthy_among
from emgdl.utils.memo import remembering

MEASURE_AGAIN = "Measure them again with: emgdl normals FOLDER --checkpoint RUN -o FILE"


class RecordingAssessment(NamedTuple):
    probabilities: np.ndarray  # (windows, classes)
    unfamiliar: bool  # for most of the windows and models
    log_measures: np.ndarray | None  # (measures,), if there are normal ranges to compare with
    without_normals: np.ndarray | None  # (windows, classes), if there are normal values


class Ensemble:
    def __init__(self, checkpoint: Checkpoint, device: torch.device, *, trust: bool) -> None:
        self.checkpoint = checkpoint
        self.device = device
        self.models = [model.to(device).eval() for model in load_members(checkpoint, trust=trust)]
        self.normals_kind = shared_normals_kind(self.models)
        self._normals: Normals | None = None
        self._values: list[Settings] = []  # each model's normal values
        self._measuring: list[HasMeasures] = []

    def use_normals(self, normals: Normals) -> None:
        require(self.normals_kind, NEEDS_NORMALS_MODEL)
        _check_normals(normals, self.checkpoint, self.normals_kind)
        self._measuring = [model for model in self.models if isinstance(model, HasMeasures)]
        if self._measuring:
            lacking = [n for n in self._measuring[0].measure_spreads() if n not in normals.measures]
            require(not lacking, f"The file of normal values lacks {listing(lacking)}. {REMEDY}")
        self._normals = normals
        self._values = [values_for_model(normals, k) for k in range(len(self.models))]

    @torch.no_grad()
    def assess(self, batches: Iterable[tuple[Tensor, Tensor]]) -> RecordingAssessment:
        assessments = []
        without_normals = []
        measures = []
        for signal, features in batches:
            with remembering(signal), without_autocast(self.device):
                assessments.append(self.assess_windows(signal, features))
                if self._measuring:
                    measures.append(self._measuring[0].log_measures(signal, features))
                if self._values:
                    alone = self.assess_windows(signal, features, with_normals=False)
                    without_normals.append(alone.probabilities)
        probabilities, unfamiliar = map(torch.cat, zip(*assessments, strict=True))
        return RecordingAssessment(
            _as_array(probabilities),
            bool(is_mostly_unfamiliar(unfamiliar)),
            _as_array(torch.cat(measures).nanmean(dim=0).nan_to_num()) if measures else None,
            _as_array(torch.cat(without_normals)) if self._values else None,
        )

    def assess_windows(
        self, signal: Tensor, features: Tensor, *, with_normals: bool = True
    ) -> Assessment:
        """The models' mean probabilities, and (windows, models) whether each is unfamiliar."""
        pairs = zip_longest(self.models, self._values if with_normals else [])
        with remembering(signal):
            members = [model.assess(signal, features, values) for model, values in pairs]
        probabilities, unfamiliar = zip(*members, strict=True)
        return Assessment(torch.stack(probabilities).mean(dim=0), torch.stack(unfamiliar, dim=-1))

    @torch.no_grad()
    def embed(self, batches: Iterable[tuple[Tensor, Tensor]]) -> np.ndarray:
        models = [model for model in self.models if isinstance(model, Embeds)]
        require(models, "This model has no embedding. Use a network.")
        with without_autocast(self.device):
            parts = [torch.cat([m.embed_windows(*batch) for m in models], -1) for batch in batches]
        return torch.cat(parts).cpu().numpy()

    def describe_normals(self) -> str | None:
        model = self.models[0]
        return model.describe_normals(self._values) if isinstance(model, DescribesNormals) else None

    def compare(self, log_measures: np.ndarray, probabilities: np.ndarray) -> list[Comparison]:
        """Each measure beside its normal range, with its support for the likeliest class."""
        assert self._normals
        logs = torch.tensor(log_measures[None], dtype=torch.float32, device=self.device)
        pairs = zip(self._measuring, self._values, strict=True)
        evidence = torch.cat([model.measure_evidence(logs, own) for model, own in pairs]).mean(0)
        second, first = np.argsort(probabilities)[-2:]
        healthy = healthy_among(self.checkpoint.classes)
        support = evidence[first] - evidence[second if first == healthy else healthy]
        names = self._measuring[0].measure_spreads()
        ranges = self._normals.measures
        return [
            Comparison(name, float(np.exp(log)), ranges[name].low, ranges[name].high, odds)
            for name, log, odds in zip(names, log_measures, support.tolist(), strict=True)
        ]


def is_mostly_unfamiliar(unfamiliar: Tensor) -> Tensor:
    """(..., windows, models) -> (...)."""
    return unfamiliar.float().mean(dim=(-2, -1)) > 0.5


def _as_array(x: Tensor) -> np.ndarray:
    return x.cpu().double().numpy()


def _check_normals(normals: Normals, checkpoint: Checkpoint, kind: str | None) -> None:
    require(
        normals.kind == kind,
        f"The normal values are for {normals.kind} models, and this is a {kind} model. "
        f"{MEASURE_AGAIN}",
    )
    own = dict(flatten(normals.pipeline))
    wanted = dict(flatten(cleaning_of(checkpoint.settings, checkpoint.pipeline_state)))
    other = sorted(key for key in own.keys() | wanted.keys() if own.get(key) != wanted.get(key))
    require(
        not other,
        f"The normal values were measured with another {listing(other)} than this model uses. "
        f"{MEASURE_AGAIN}",
    )
    if normals.fitted or normals.weights:
        require(
            normals.weights == checkpoint.weights_digest()
            and len(normals.fitted) == len(checkpoint.members),
            f"The normal values were fitted to other weights than this model's. {MEASURE_AGAIN}",
        )
