"""Bringing records of any lengths into batches."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.filters import MAINS_PERIOD_S, resampled_length
from emgdl.utils.devices import on_host

T = TypeVar("T")
LENGTHS_PER_OCTAVE = 8  # so a record grows by at most an eighth
CPU_SAMPLES = 1 << 20  # in a batch
GPU_SAMPLES = 1 << 22


def batch_samples(device: torch.device) -> int:
    return CPU_SAMPLES if device.type == "cpu" else GPU_SAMPLES


def common_length(samples: int) -> int:
    """The next of a fixed series of lengths. It depends on no other record."""
    step = max(1, (1 << (samples.bit_length() - 1)) // LENGTHS_PER_OCTAVE)
    return math.ceil(samples / step) * step


def extended(x: Tensor, fs: float, length: int) -> Tensor:
    """Lengthen (..., time) by repeating its end, without a step and with mains hum in phase."""
    n = x.shape[-1]
    extra = length - n
    if not extra or n <= extra:
        return F.pad(x, (0, extra))
    shift = round(math.ceil(extra / (MAINS_PERIOD_S * fs)) * MAINS_PERIOD_S * fs)
    start = n - min(max(shift, extra), n - 1)
    step = x[..., -1:] - x[..., start - 1 : start]
    return torch.cat([x, x[..., start : start + extra] + step], dim=-1)


def at_own_lengths(
    transform: Callable[[Tensor], Tensor],
    x: Tensor,
    lengths: Sequence[int],
    fs: float,
    new_fs: float,
) -> Tensor:
    """Filter or resample each row of `x` as if it ended at its length, and lengthen it again.

    A single length stands for every row.

    The size of the FFT changes a filter's result slightly, and `gcd` magnifies that, so only rows
    of one length go together. A CPU gains nothing even from that, and would round by their number.
    """
    width = resampled_length(x.shape[-1], fs, new_fs)
    if len(set(lengths)) == 1 and not on_host(x):
        return extended(transform(x[:, : lengths[0]]), new_fs, width)
    rows: dict[int, Tensor] = {}
    lengths = lengths if len(lengths) > 1 else [*lengths] * len(x)
    for batch in batches_of_alike([(None, n) for n in lengths], 1 if x.is_cpu else x.numel()):
        rows |= zip(batch, transform(x[batch, : lengths[batch[0]]]), strict=True)
    return torch.stack([extended(rows[k], new_fs, width) for k in range(len(x))])


def batches_of_alike(kinds: Sequence[tuple[Hashable, int]], most_samples: int) -> list[list[int]]:
    """The positions of items, in batches of one kind. A kind ends in its number of samples."""
    alike = defaultdict(list)
    for position, kind in enumerate(kinds):
        alike[kind].append(position)
    batches = []
    for (_, samples), group in alike.items():
        size = max(1, most_samples // samples)
        batches += [group[first : first + size] for first in range(0, len(group), size)]
    return batches


def in_groups(items: Iterable[T], size: Callable[[T], int], most: int) -> Iterator[list[T]]:
    """Consecutive items whose sizes sum to at most `most`, or one larger item."""
    group: list[T] = []
    total = 0
    for item in items:
        if group and total + size(item) > most:
            yield group
            group = []
            total = 0
        group.append(item)
        total += size(item)
    if group:
        yield group
