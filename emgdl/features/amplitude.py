"""The two features of Cepeda et al. (2024)."""

import torch
from torch import Tensor

from emgdl.features.base import FeatureSet


class Amplitude(FeatureSet):
    """Each window's mean and range in mV, as in Cepeda et al. (2024)."""

    def __init__(self) -> None:
        super().__init__()
        self.names = ["mean_mv", "range_mv"]

    def measure(self, x: Tensor) -> Tensor:
        return torch.stack([x.mean(dim=-1), x.amax(dim=-1) - x.amin(dim=-1)], dim=-1)
