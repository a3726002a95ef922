"""Gaussian copula denoising as Cepeda et al. (2024) print it.

It reduces each frame to one value, so it does not keep the waveform. It is here to reproduce that
paper; docs/denoisers.md shows what it does.
"""

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor

from emgdl.denoise.base import Denoiser
from emgdl.dsp.statistics import median, normal_scores, read_at
from emgdl.errors import require

FRAMES_AT_ONCE = 64
MAX_RHO = 0.9999


class PaperCopulaDenoiser(Denoiser):
    """Replaces each frame by the median of draws from its lag-1 copula.

    Args:
        frame: The frames' length in samples.
        overlap: The samples that neighbouring frames share.
        draws: The number of draws for each frame.
        seed: The seed of the draws.
    """

    def __init__(
        self,
        *,
        frame: PositiveInt,
        overlap: NonNegativeInt,
        draws: PositiveInt,
        seed: NonNegativeInt,
    ) -> None:
        super().__init__()
        require(
            frame > max(overlap, 1), "denoise.frame must exceed 1 and denoise.overlap. Raise it."
        )
        self.frame = frame
        self.overlap = overlap
        self.draws = draws
        self.seed = seed

    def denoise(self, x: Tensor) -> Tensor:
        n = x.shape[-1]
        hop = self.frame - self.overlap
        size = min(self.frame, n)
        # Every row gets the same draws, made on the CPU, so neither batch nor device matters.
        generator = torch.Generator().manual_seed(self.seed)
        values = []
        for frames in x.unfold(-1, size, hop).split(FRAMES_AT_ONCE, dim=1):
            shape = (2, frames.shape[1], self.draws)
            first, second = torch.randn(shape, generator=generator, device="cpu").to(x)
            rho = _lag_one_correlation(normal_scores(frames))[..., None]
            uniform = torch.special.ndtr(rho * first + (1 - rho.square()).sqrt() * second)
            values.append(median(read_at(frames.sort().values, uniform * (size - 1))))
        time = torch.arange(n, dtype=x.dtype, device=x.device).expand_as(x)
        return read_at(torch.cat(values, dim=-1), (time - (size - 1) / 2) / hop)


def _lag_one_correlation(scores: Tensor) -> Tensor:
    """The lag-1 copula's maximum-likelihood correlation: a root of a cubic, found by bisection."""
    a = scores[..., :-1]
    b = scores[..., 1:]
    cross = (a * b).mean(dim=-1)
    squares = (a.square() + b.square()).mean(dim=-1)
    rho = cross.sign() * MAX_RHO / 2
    step = MAX_RHO / 2
    for _ in range(24):
        step /= 2
        slope = rho * (1 - rho**2) + cross * (1 + rho**2) - rho * squares
        rho = rho + step * slope.sign()
    return rho
