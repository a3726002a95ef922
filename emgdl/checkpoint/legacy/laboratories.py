"""A Gaussian model of the features in each laboratory, and what the laboratories share."""

from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
import torch
from torch import Tensor, nn

# What is known from elsewhere weighs as this many records: of a class, and for the covariance.
PRIOR_RECORDS, PRIOR_COVARIANCE_RECORDS = 2, 30
VARIANCE_FLOOR = 1e-8


class Records(NamedTuple):
    """Training records, their altered copies included."""

    features: Tensor  # (records, features), the means over each one's windows
    table: pd.DataFrame  # their `cohort`, `subject`, `record`, `label` and `weight`


class Moments(NamedTuple):
    means: Tensor  # (classes, features)
    covariance: Tensor  # (features, features), within the classes


class Laboratories(nn.Module):
    """The `means` (labs, classes, features) and `covariances` (labs, features, features)."""

    means: Tensor
    covariances: Tensor

    def __init__(self, classes: int, features: int) -> None:
        super().__init__()
        self.register_buffer("means", torch.zeros(0, classes, features))
        self.register_buffer("covariances", torch.zeros(0, features, features))

    def __len__(self) -> int:
        return len(self.means)

    def shared(self) -> Moments:
        return Moments(self.means.mean(dim=0), self.covariances.mean(dim=0))

    def fit(self, records: Records) -> None:
        """Replace the laboratories by these records' cohorts. The old ones remain as a prior."""
        classes = self.means.shape[1]
        labs = [
            Records(records.features[rows], records.table.iloc[rows])
            for rows in records.table.groupby("cohort").indices.values()
        ]
        if len(self):
            prior = Moments(*(part.cpu().double() for part in self.shared()))
        else:
            complete = [lab for lab in labs if lab.table["label"].nunique() == classes]
            known = [_moments(lab, classes) for lab in complete or [records]]
            prior = Moments(*(torch.stack(part).mean(dim=0) for part in zip(*known, strict=True)))
        means, covariances = zip(*(_updated(prior, lab) for lab in labs), strict=True)
        self.means = torch.stack(means).to(self.means)
        self.covariances = torch.stack(covariances).to(self.covariances)
        self._whitenings.clear()

    def distances(self, features: Tensor, columns: slice, shrinkage: float) -> Tensor:
        """(batch, labs, classes) squared Mahalanobis distances in these columns.

        `shrinkage` is the share by which the correlations are reduced.
        """
        whitening = self._whitening(columns, shrinkage).to(features)
        points = torch.einsum("bf,lgf->blg", features[:, columns], whitening)
        centres = torch.einsum("lcf,lgf->lcg", self.means[..., columns], whitening)
        return (points[:, :, None] - centres).square().sum(dim=-1)

    def log_volumes(self, columns: slice, shrinkage: float) -> Tensor:
        """(labs,): the log determinant of each covariance."""
        diagonal = self._whitening(columns, shrinkage).diagonal(dim1=1, dim2=2)
        return -2 * diagonal.log().sum(dim=-1).to(self.means)

    @cached_property
    def _whitenings(self) -> dict[tuple[int, int, float], Tensor]:
        return {}

    def _whitening(self, columns: slice, shrinkage: float) -> Tensor:
        key = columns.start, columns.stop, shrinkage
        if key not in self._whitenings:  # on the CPU, as not every device has float64
            covariances = self.covariances[:, columns, columns].cpu().double()
            variances = covariances.diagonal(dim1=1, dim2=2)
            diagonal = (shrinkage + 1e-4) * variances + VARIANCE_FLOOR
            shrunk = (1 - shrinkage) * covariances + diagonal.diag_embed()
            self._whitenings[key] = torch.linalg.cholesky(shrunk).inverse().float()
        return self._whitenings[key]

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        """The stored state decides the number of laboratories."""
        if f"{prefix}means" in state:
            labs = len(state[f"{prefix}means"])
            self.means = self.means.new_zeros(labs, *self.means.shape[1:])
            self.covariances = self.covariances.new_zeros(labs, *self.covariances.shape[1:])
        self._whitenings.clear()
        super()._load_from_state_dict(state, prefix, *others)


def _moments(records: Records, classes: int) -> Moments:
    """A class without records has the mean 0."""
    features = records.features.double()
    label, weight = (torch.tensor(records.table[key].to_numpy()) for key in ("label", "weight"))
    members = (label == torch.arange(classes)[:, None]) * weight
    means = members @ features / members.sum(dim=1, keepdim=True).clamp(min=1e-300)
    deviations = features - means[label]
    return Moments(means, (deviations.T * weight) @ deviations / weight.sum())


def _updated(prior: Moments, records: Records) -> Moments:
    """The laboratory has an offset of its own, and differences between classes like the prior's."""
    classes = len(prior.means)
    own = _moments(records, classes)
    # One subject's records are alike, so n of them count as the root of n.
    per_subject = records.table.groupby(["label", "subject"])["record"].nunique()
    per_class = (per_subject**0.5).groupby("label").sum().reindex(range(classes), fill_value=0)
    counts = torch.tensor(per_class.to_numpy())[:, None]
    expected = prior.means + (counts * (own.means - prior.means)).sum(dim=0) / counts.sum()
    freedom = max(0, int(per_subject.sum()) - classes)
    return Moments(
        expected.lerp(own.means, counts / (counts + PRIOR_RECORDS)),
        prior.covariance.lerp(own.covariance, freedom / (freedom + PRIOR_COVARIANCE_RECORDS)),
    )
