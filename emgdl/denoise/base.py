"""What every denoiser guarantees."""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emgdl.dsp.frames import Signals, Transform, as_signals, by_frames, by_rows, same_kind
from emgdl.dsp.held import held_in_rows
from emgdl.settings import RemembersArguments
from emgdl.utils.devices import on_host, without_autocast

CHUNK = 1 << 16  # samples at a time: bounds the memory, and keeps a CPU's work in its cache
GPU_CHUNK = 1 << 22


class Denoiser(nn.Module, RemembersArguments):
    """The base class of denoisers. A subclass provides `denoise`.

    It maps (batch, time) to the same shape, each row on its own, whatever its unit. A NumPy array
    gives a NumPy array.

    Attributes:
        chunk: The most samples that `denoise` gets at a time on a CPU, unless one row is longer.
        skips_held: Whether padding and dropouts are kept from `denoise`, and returned unchanged.
        rows_apart: On a CPU, take one row at a time, so that not even its rounding depends on the
            other rows. A pipeline sets it, since its cache and its runs must be reproducible.
    """

    chunk = CHUNK
    skips_held = False
    rows_apart = False

    def forward(self, signals: Signals) -> Signals:
        transform: Transform = self.denoise
        if self.skips_held:
            transform = partial(self._apply_unless_held, lambda x, _: self.denoise(x))
        return same_kind(self._apply_to_rows(transform, signals), signals)

    def denoise(self, x: Tensor) -> Tensor:
        """Clean (batch, time) rows that lie within ±2. It may overwrite them."""
        raise NotImplementedError

    def framed(self, transform: Transform, x: Tensor, size: int, overlap: int) -> Tensor:
        """Apply `transform` to overlapping frames of at most `size` samples, overwriting `x`."""
        return by_frames(transform, x, size, overlap, self._chunk(x))

    def _apply_unless_held(self, transform: Callable[[Tensor, Any], Tensor], x: Tensor) -> Tensor:
        """Transform the samples that are not held. Held ones would lower the estimate of the noise.

        `transform` gets some rows of `x`, and their index.
        """
        held = held_in_rows(x)
        if held is None:
            return transform(x, slice(None))
        has_held = held.any(dim=-1).tolist()
        if whole := [k for k in range(len(x)) if not has_held[k]]:
            x[whole] = transform(x[whole], whole)
        for k in compress(range(len(x)), has_held):
            x[k, ~held[k]] = transform(self._live_samples(x[k], ~held[k])[None], [k])[0]
        return x

    def _live_samples(self, row: Tensor, live: Tensor) -> Tensor:
        return row[live]

    @torch.no_grad()
    def _apply_to_rows(self, transform: Transform, signals: Signals) -> Tensor:
        rows = as_signals(signals)
        if rows.shape[-1] < 2 or not rows.shape[0]:
            return rows.clone().reshape(signals.shape)
        with without_autocast(rows.device):
            chunk = 1 if self.rows_apart and rows.is_cpu else self._chunk(rows)
            cleaned = by_rows(partial(_apply_at_unit_scale, transform), rows, chunk)
        return cleaned.reshape(signals.shape)

    def _chunk(self, x: Tensor) -> int:
        return self.chunk if x.is_cpu else GPU_CHUNK


def power_of_two_below_peak(x: Tensor) -> Tensor:
    """(batch, 1). Dividing by it does not round, and keeps squares in range in any unit."""
    peak = torch.maximum(x.amax(dim=-1, keepdim=True), -x.amin(dim=-1, keepdim=True))
    return peak.clamp(min=1e-36).log2().floor().exp2()


def _apply_at_unit_scale(transform: Transform, x: Tensor) -> Tensor:
    scale = power_of_two_below_peak(x)
    return transform(_copy(x).div_(scale)).mul_(scale)


def _copy(x: Tensor) -> Tensor:
    # NumPy uses huge pages, which avoids most page faults on a long signal.
    return torch.from_numpy(np.array(x.detach().numpy(), order="C")) if on_host(x) else x.clone()
