"""Denoisers that decompose a signal into modes and leave some of them out."""

from functools import partial
from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from emgdl.denoise.base import Denoiser
from emgdl.dsp.emd import imfs
from emgdl.dsp.vmd import vmd

Frame = Annotated[int, Field(ge=16, le=1 << 22)]


class EmdDenoiser(Denoiser):
    """Empirical mode decomposition, with some of the intrinsic mode functions (IMFs) left out.

    Args:
        drop: "first" for the IMFs that hold the noise, or "last" for the baseline and residue.
        count: The number of IMFs to drop.
        threshold: Sifting stops when the envelopes' mean holds this share of the energy.
        max_sifts: The most sifts for one IMF.
        max_imfs: The most IMFs to extract.
        frame: In samples. Longer signals are cut into frames and cross-faded.
    """

    def __init__(
        self,
        *,
        drop: Literal["first", "last"],
        count: PositiveInt,
        threshold: PositiveFloat,
        max_sifts: PositiveInt,
        max_imfs: PositiveInt,
        frame: Frame,
    ) -> None:
        super().__init__()
        self.drop = drop
        self.count = count
        self.frame = frame
        most = count if drop == "first" else max_imfs
        self._imfs = partial(imfs, threshold=threshold, max_sifts=max_sifts, max_imfs=most)

    def denoise(self, x: Tensor) -> Tensor:
        return self.framed(self._clean, x, self.frame, self.frame // 16)

    def _clean(self, x: Tensor) -> Tensor:
        modes = list(self._imfs(x))
        if self.drop == "first":
            return x - sum(imf for imf, _ in modes)
        # Rows have different numbers of IMFs. One is kept if `count` more follow it in its row.
        kept = (
            imf * later[:, None]
            for (imf, _), (_, later) in zip(modes, modes[self.count :], strict=False)
        )
        return sum(kept, torch.zeros_like(x))


class VmdDenoiser(Denoiser):
    """Variational mode decomposition, with the lowest and the highest mode left out.

    Args:
        modes: The number of modes.
        alpha: A higher value makes the modes narrower.
        tolerance: The change at which the iteration stops, relative to the frame's energy.
        max_iterations: The most iterations.
        frame: In samples. Longer signals are cut into frames and cross-faded.
    """

    chunk = 1 << 17  # more rows at a time share the iterations of the slowest ones

    def __init__(
        self,
        *,
        modes: Annotated[int, Field(ge=3, le=64)],
        alpha: PositiveFloat,
        tolerance: PositiveFloat,
        max_iterations: PositiveInt,
        frame: Frame,
    ) -> None:
        super().__init__()
        self.frame = frame
        self._vmd = partial(
            vmd, modes=modes, alpha=alpha, tolerance=tolerance, max_iterations=max_iterations
        )

    def denoise(self, x: Tensor) -> Tensor:
        return self.framed(self._clean, x, self.frame, self.frame // 16)

    def _clean(self, x: Tensor) -> Tensor:
        return self._vmd(x)[:, 1:-1].sum(dim=1)
