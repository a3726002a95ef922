"""Scaling and selecting features, as fitted on the training part."""

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from emgdl.dsp.statistics import ratio
from emgdl.errors import require
from emgdl.utils.devices import without_autocast

LIMIT = 1e4  # in SDs; keeps a wild recording finite in any model


class Scaler(nn.Module):
    """Standardises each feature, and zeroes those that are not selected.

    A feature's score is the share of its variance that lies between the classes.
    """

    mean: Tensor
    gain: Tensor

    def __init__(
        self, features: int, *, min_score: NonNegativeFloat = 0, top: PositiveInt | None = None
    ) -> None:
        super().__init__()
        require(
            features or not (min_score or top),
            "select has no features to select from. Choose a set, e.g. features=multiscale.",
        )
        self.min_score, self.top = min_score, top
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("gain", torch.ones(features))

    def fit_and_scale_(self, features: Tensor, label: Tensor) -> None:
        """It works in place, as this table is the largest thing that a run holds in memory."""
        if not features.shape[1]:
            return
        variance, self.mean = torch.var_mean(features, dim=0, correction=0)
        self.gain = ratio(torch.ones_like(variance), variance.sqrt())
        features.sub_(self.mean).mul_(self.gain)
        member = (label == label.unique()[:, None]).to(features.dtype)
        with without_autocast(features.device):
            sums = member @ features
        score = (sums.square() / member.sum(1, keepdim=True)).sum(0) / len(label)
        rank = score.argsort(descending=True, stable=True).argsort()
        selected = (score >= self.min_score) & (rank < (self.top or len(rank)))
        require(
            selected.any(),
            f"select.min_score={self.min_score} keeps no feature; the best scores "
            f"{score.max():.3f}. Lower it.",
        )
        self.gain = self.gain * selected
        features.mul_(selected)

    def forward(self, features: Tensor) -> Tensor:
        return ((features - self.mean) * self.gain).clamp(-LIMIT, LIMIT)
