"""Losses that torch lacks."""

from pydantic import NonNegativeFloat
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.settings import Share


class FocalLoss(nn.Module):
    """Cross-entropy that gives less weight to windows that are already right (Lin et al., 2017).

    Args:
        gamma: The power of (1 - the true class's probability). With 0 it is cross-entropy.
        label_smoothing: As in `torch.nn.functional.cross_entropy`.
        weight: Likewise, a weight for each class.
    """

    weight: Tensor | None

    def __init__(
        self, gamma: NonNegativeFloat = 2, label_smoothing: Share = 0, weight: Tensor | None = None
    ) -> None:
        super().__init__()
        self.register_buffer("weight", weight)
        self.gamma = gamma
        self.label_smoothing = label_smoothing

    def forward(self, logits: Tensor, label: Tensor) -> Tensor:
        right = (-F.cross_entropy(logits, label, reduction="none")).exp()
        loss = F.cross_entropy(
            logits, label, self.weight, reduction="none", label_smoothing=self.label_smoothing
        )
        # The floor keeps the gradient finite for a gamma below 1.
        return ((1 - right).clamp(min=1e-6).pow(self.gamma) * loss).mean()
