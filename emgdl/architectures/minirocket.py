"""The MiniRocket transform.

Dempster, Schmidt and Webb (2021), "MiniRocket: a very fast (almost) deterministic transform for
time series classification". The paper fits the biases to the data. A signal in mV has a known
range, so here they are fixed, and the folds of a run can share one transform. They are
compared with the size of an output, so that swapped leads change nothing.
"""

import math
from itertools import combinations

import torch
from torch import Tensor, nn

from emgdl.utils.devices import without_autocast

TAPS = 9
KERNELS = math.comb(TAPS, 3)
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread the biases evenly
# Stored weights depend on these. The biases lie evenly below the knee, and on a log scale above.
KNEE_MV = 0.02
LOG_RANGE = 5.5  # so the largest is 2.4 mV


class MiniRocketTransform(nn.Module):
    """(batch, time) in mV -> (batch, `width`): how often each output's size exceeds each bias.

    A share needs no dense output, so the convolutions are computed at every `stride`-th position.

    Args:
        dilations: The distances between a kernel's taps, in samples.
        biases: The number of biases for each kernel at each dilation.
        stride: The distance between the positions, in samples.
    """

    kernels: Tensor  # (KERNELS, TAPS): three taps are 2, and the others are -1
    biases: Tensor  # (dilations, KERNELS, biases)

    def __init__(self, dilations: list[int], biases: int, stride: int) -> None:
        super().__init__()
        self.dilations = dilations
        self.stride = stride
        high_taps = torch.tensor(list(combinations(range(TAPS), 3)))
        kernels = -torch.ones(KERNELS, TAPS).scatter(1, high_taps, -2)
        self.register_buffer("kernels", kernels, persistent=False)
        self.width = len(dilations) * KERNELS * biases
        places = torch.arange(1, self.width + 1, dtype=torch.float64) * GOLDEN_RATIO % 1
        in_mv = KNEE_MV * (LOG_RANGE * places).sinh().float()
        self.register_buffer("biases", in_mv.view(-1, KERNELS, biases), persistent=False)

    def forward(self, signal: Tensor) -> Tensor:
        mean_signs = []
        for dilation, biases in zip(self.dilations, self.biases, strict=True):
            sizes = self.convolved(signal, dilation).abs_()
            means = [(sizes - bias[:, None]).sign_().mean(dim=-1) for bias in biases.T]
            mean_signs.append(torch.stack(means, dim=-1).flatten(1))
        return (torch.cat(mean_signs, dim=-1) + 1) / 2

    def convolved(self, signal: Tensor, dilation: int) -> Tensor:
        """(batch, KERNELS, positions), wherever a kernel fits the window."""
        offsets = dilation * torch.arange(TAPS, device=signal.device)
        end = signal.shape[-1] - (TAPS - 1) * dilation
        starts = torch.arange(0, end, self.stride, device=signal.device)
        samples = signal.index_select(1, (starts[:, None] + offsets).flatten())
        with without_autocast(signal.device):
            return self.kernels @ samples.unflatten(1, (-1, TAPS)).to(self.kernels.dtype).mT
