"""Whether a window is out of the training distribution, by its embedding (Lee et al., 2018)."""

import torch
from torch import Tensor, nn

from emgdl.architectures.layers import log_levels
from emgdl.utils.devices import without_autocast
from emgdl.utils.memo import remembered

SHRINKAGE = 0.1  # toward a multiple of the identity
FAMILIAR_SHARE = 0.975  # of the training windows that the Gaussian was not fitted to
FAMILIAR_LEVEL_SDS = 2.24  # which hold the same share of a Gaussian
GAIN_SD = 0.25  # of the log gain between amplifiers, which widens the familiar levels


class Familiarity(nn.Module):
    """One Gaussian over the training windows' embeddings, and a limit on the distance from it.

    The window's size is a small part of its embedding, so its log RMS has a limit of its own.
    """

    mean: Tensor
    whitening: Tensor
    limit: Tensor
    level_mean: Tensor
    level_sd: Tensor
    level_limit: Tensor  # in SDs

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("whitening", torch.zeros(width, width))  # so all are familiar
        self.register_buffer("limit", torch.tensor(0.0))
        self.register_buffer("level_mean", torch.tensor(0.0))
        self.register_buffer("level_sd", torch.tensor(1e4))
        self.register_buffer("level_limit", torch.tensor(FAMILIAR_LEVEL_SDS))

    def forward(self, embeddings: Tensor) -> Tensor:
        """(windows,) Mahalanobis distances."""
        with without_autocast(embeddings.device):
            return ((embeddings.to(self.mean) - self.mean) @ self.whitening.T).norm(dim=-1)

    def unfamiliar(self, embeddings: Tensor, signal: Tensor, least_limit: float = 0) -> Tensor:
        """(windows,): whether each is too distant, or too large or small."""
        deviations = (
            remembered(signal, log_levels, log_levels)[:, 0] - self.level_mean
        ) / self.level_sd
        is_distant = self(embeddings) > self.limit.clamp(min=least_limit)
        return is_distant | (deviations.abs() > self.level_limit)

    def fit(self, embeddings: Tensor, signal: Tensor) -> None:
        fitted = embeddings[::2].cpu().double()  # on the CPU, as not every device has float64
        if len(fitted) < 2 or not fitted.isfinite().all():
            return
        covariance = fitted.T.cov()
        floor = SHRINKAGE * covariance.diagonal().mean() + 1e-8
        shrunk = (1 - SHRINKAGE) * covariance + floor * torch.eye(len(covariance))
        self.mean.copy_(fitted.mean(dim=0))
        self.whitening.copy_(torch.linalg.cholesky(shrunk).inverse())
        self.limit.copy_(self.limit_for(embeddings[1::2]))
        variance, mean = torch.var_mean(log_levels(signal)[:, 0])
        self.level_mean.copy_(mean)
        self.level_sd.copy_((variance + GAIN_SD**2).sqrt())

    def limit_for(self, embeddings: Tensor) -> Tensor:
        return self(embeddings).float().quantile(FAMILIAR_SHARE)
