"""A raw signal, with the intermediate results that several of its checks share."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from emgdl.dsp.filters import resample, resampled_length
from emgdl.dsp.frames import mirror
from emgdl.dsp.held import bridged, held_runs, mask_of_runs

FS = 4000  # all signals are measured in the same band
NOISE_FS = 8000  # their noise is measured at this rate
PIECE_S = 120  # a longer signal is checked in pieces, to bound the memory


class RawSignal:
    """(time,) samples at `fs`. Each property is computed once, when it is first needed."""

    def __init__(self, samples: np.ndarray, fs: float) -> None:
        self.samples = samples
        self.fs = fs

    def part(self, start: int, stop: int) -> "RawSignal":
        if start == 0 and stop >= len(self.samples):
            return self
        return RawSignal(self.samples[start:stop], self.fs)

    def pieces(self) -> list[slice]:
        """Parts of about equal length that cover it. No cut divides a constant run."""
        n = len(self.samples)
        count = math.ceil(n / max(PIECE_S * self.fs, PIECE_S * FS))
        cuts = [0]
        for cut in (n * k // count for k in range(1, count)):
            if cut > cuts[-1]:
                differs = self.samples[cut:] != self.samples[cut - 1]
                cuts.append(cut + int(differs.argmax()) if differs.any() else n)
        return [slice(*ends) for ends in pairwise([*cuts, n]) if ends[0] < ends[1]]

    @cached_property
    def held_runs(self) -> np.ndarray:
        """(runs, 2): the first sample of each dropout or padding, and the one after its last."""
        runs = [held_runs(self.samples[piece]) + piece.start for piece in self.pieces()]
        return np.concatenate([np.zeros((0, 2), int), *runs])

    @cached_property
    def is_live(self) -> np.ndarray:
        """(time,): whether each sample is outside the held runs."""
        return ~mask_of_runs(self.held_runs, len(self.samples))

    @cached_property
    def live(self) -> np.ndarray:
        return self.samples[self.is_live] if len(self.held_runs) else self.samples

    @cached_property
    def ordered(self) -> np.ndarray:
        """The live samples, sorted."""
        return np.sort(self.live)

    @property
    def median(self) -> float:
        return float(self.ordered[(len(self.ordered) - 1) // 2])

    @property
    def bridged(self) -> np.ndarray:
        return bridged(self.samples, self.fs) if len(self.held_runs) else self.samples

    @cached_property
    def in_wide_band(self) -> Tensor:
        """The live samples, centred and resampled to NOISE_FS."""
        centred = torch.from_numpy(self.live - self.median)
        return resample(centred, max(self.fs, NOISE_FS / 100), NOISE_FS)

    @cached_property
    def in_common_band(self) -> Tensor:
        """Bridged, centred and resampled to FS."""
        if self.fs > 2 * NOISE_FS and not len(self.held_runs):  # which saves a long transform
            length = resampled_length(len(self.samples), self.fs, FS)
            return resample(mirror(self.in_wide_band, 0, 2), NOISE_FS, FS)[:length]
        return resample(torch.from_numpy(self.bridged - self.median), max(self.fs, FS / 100), FS)
