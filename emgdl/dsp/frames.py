"""Extending signals, and cutting long ones into pieces of bounded size."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.errors import require
from emgdl.utils.devices import in_graph

Transform = Callable[[Tensor], Tensor]
Signals = Tensor | np.ndarray

# More rows than this for each of so few samples are a (time, channels) array.
FEW_SAMPLES = 7
MAX_ROWS_PER_SAMPLE = 16


def as_tensor(x: Signals) -> Tensor:
    if not isinstance(x, np.ndarray):
        return x
    require(
        x.dtype.kind in "fiu" and not np.ma.is_masked(x),
        f"Expected real numbers, none of them masked, not this {x.dtype} array.",
    )
    is_double = x.dtype.kind == "f" and x.dtype.itemsize >= 8
    return torch.from_numpy(np.array(x, np.float64 if is_double else np.float32, order="C"))


def same_kind(result: Tensor, given: Signals) -> Signals:
    """A NumPy array if the caller gave one."""
    return result.detach().numpy() if isinstance(given, np.ndarray) else result


def as_signals(given: Signals) -> Tensor:
    """A caller's (..., time) signals as (rows, time), in float32 unless they are in float64."""
    x = as_tensor(given)
    require(
        isinstance(x, Tensor) and x.ndim and not x.is_complex(),
        f"Expected a real (batch, time) tensor or array, not this {type(given).__name__}. "
        "For a recording, pass recording.signal.",
    )
    samples = x.shape[-1]
    require(
        x.ndim < 2
        or not 0 < samples <= FEW_SAMPLES
        or x.shape[-2] <= MAX_ROWS_PER_SAMPLE * samples,
        f"The signals have the shape {tuple(x.shape)}, but time must be the last axis, as in "
        "(batch, time). Transpose them.",
    )
    rows = torch.atleast_2d(x).flatten(0, -2)
    rows = rows if rows.dtype == torch.float64 else rows.float()
    require(
        in_graph() or not rows.numel() or torch.stack([rows.amin(), rows.amax()]).isfinite().all(),
        "The signals hold NaN or infinite values. Repair them first, as emgdl.read does.",
    )
    return rows


def mirror(x: Tensor, left: int, right: int) -> Tensor:
    """Extend symmetrically (c b a | a b c | c b a), by any amount."""
    n = x.shape[-1]
    if max(left, right) <= n:
        return torch.cat([x[..., :left].flip(-1), x, x[..., n - right :].flip(-1)], dim=-1)
    index = torch.arange(-left, n + right, device=x.device) % (2 * n)
    return x[..., torch.minimum(index, 2 * n - 1 - index)]


def point_mirror(x: Tensor, left: int, right: int) -> Tensor:
    """Extend by reflection through each end point, which keeps the value and the slope."""
    n = x.shape[-1]
    wide = mirror(x, left + 1, right + 1)
    before = wide[..., :left]
    after = wide[..., left + n + 2 :]
    return torch.cat([2 * x[..., :1] - before, x, 2 * x[..., -1:] - after], dim=-1)


def by_rows(transform: Transform, rows: Tensor, max_samples: int) -> Tensor:
    """Transform (rows, time) a few rows at a time, so that temporaries stay small."""
    step = max(1, max_samples // rows.shape[-1])
    if in_graph() or len(rows) <= step:
        return transform(rows)
    first = transform(rows[:step])
    out = first.new_empty(len(rows), *first.shape[1:])
    out[:step] = first
    for start in range(step, len(rows), step):
        out[start : start + step] = transform(rows[start : start + step])
    return out


def by_frames(transform: Transform, x: Tensor, size: int, overlap: int, max_samples: int) -> Tensor:
    """Transform (batch, time) as rows of at most `size` samples, and cross-fade them into `x`.

    The frames depend on the length alone; `max_samples` only says how many are taken at once.
    """
    batch, n = x.shape
    if n <= size:
        return transform(x)
    hop = math.ceil((n - overlap) / math.ceil((n - overlap) / (size - overlap)))
    count = math.ceil((n - overlap) / hop)
    beyond = mirror(x[:, -size:], 0, count * hop + overlap - n)[:, size:]
    fade = 1 - (torch.arange(overlap, device=x.device, dtype=x.dtype) + 0.5) / overlap
    step = hop * (count if in_graph() else max(1, max_samples // (batch * size)))
    tail = None
    for start in range(0, count * hop, step):
        piece = x[:, start : start + step + overlap]
        piece = torch.cat([piece, beyond], dim=-1) if start + step >= count * hop else piece
        frames = piece.unfold(-1, hop + overlap, hop)
        frames = transform(frames.flatten(0, 1)).reshape(frames.shape)
        frames[:, 1:, :overlap].lerp_(frames[:, :-1, hop:], fade)
        if tail is not None:
            frames[:, 0, :overlap].lerp_(tail, fade)
        tail = frames[:, -1, hop:]
        x[:, start : start + frames.shape[1] * hop] = frames[..., :hop].flatten(1)[:, : n - start]
    x[:, count * hop :] = frames[:, -1, hop : hop + max(0, n - count * hop)]
    return x


def overlap_add(frames: Tensor, hop: int) -> Tensor:
    """Sum (batch, size, steps) frames that start `hop` apart; `hop` divides `size`."""
    batch, size, steps = frames.shape
    parts = size // hop
    out = F.pad(frames[:, :hop], (0, parts - 1))
    for part in range(1, parts):
        out[..., part : part + steps] += frames[:, part * hop : (part + 1) * hop]
    return out.transpose(1, 2).reshape(batch, -1)
