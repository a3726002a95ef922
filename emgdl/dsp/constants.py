"""Constant matrices that stay on the device, since each copy from the host stalls a GPU."""

from collections.abc import Callable, Hashable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor


def constant(make: Callable[..., np.ndarray], key: Hashable, like: Tensor) -> Tensor:
    """`make(key)` with the type and device of `like`. It is shared, so do not change it."""
    return _converted(make, key, like.dtype, like.device)


@lru_cache(maxsize=64)
def _converted(
    make: Callable[..., np.ndarray], key: Hashable, dtype: torch.dtype, device: torch.device
) -> Tensor:
    with torch.inference_mode(False):  # a later caller may need gradients
        return torch.tensor(make(key), dtype=dtype, device=device).contiguous()
