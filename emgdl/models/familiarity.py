"""Whether a window is out of the training distribution, by its embedding (Lee et al., 2018)."""

import torch
from torch import Tensor, nn

from emgdl.utils.devices import without_autocast

SHRINKAGE = 0.1  # toward a multiple of the identity
FAMILIAR_SHARE = 0.975  # of the training windows that the Gaussian was not fitted to
FAMILIAR_LEVEL_SDS = 2.24  # which hold the same share of a Gaussian


class Familiarity(nn.Module):
    """One Gaussian over the training windows' embeddings, and a limit on the distance from it.

    The window's size is a small part of its embedding, so its log RMS has a limit of its own.
    """

    mean: Tensor
    whitening: Tensor
    limit: Tensor
    level_limit: Tensor  # in SDs

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("whitening", torch.zeros(width, width))  # so all are familiar
        self.register_buffer("limit", torch.tensor(0.0))
        self.register_buffer("level_limit", torch.tensor(FAMILIAR_LEVEL_SDS))

    def forward(self, embeddings: Tensor) -> Tensor:
        """(windows,) Mahalanobis distances."""
        with without_autocast(embeddings.device):
            return ((embeddings.to(self.mean) - self.mean) @ self.whitening.T).norm(dim=-1)

    def fit(self, embeddings: Tensor) -> None:
        fitted = embeddings[::2].cpu().double()  # on the CPU, as not every device has float64
        if len(fitted) < 2 or not fitted.isfinite().all():
            return
        covariance = fitted.T.cov()
        floor = SHRINKAGE * covariance.diagonal().mean() + 1e-8
        shrunk = (1 - SHRINKAGE) * covariance + floor * torch.eye(len(covariance))
        self.mean.copy_(fitted.mean(dim=0))
        self.whitening.copy_(torch.linalg.cholesky(shrunk).inverse())
        self.limit.copy_(self.limit_for(embeddings[1::2]))

    def limit_for(self, embeddings: Tensor) -> Tensor:
        return self(embeddings).float().quantile(FAMILIAR_SHARE)
