"""Choosing a device, and computing on it in full precision."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from emgdl.errors import EmgdlError


def available_device(name: str | torch.device) -> torch.device:
    """The device of this name, if this machine can compute on it."""
    try:
        device = torch.device(name)
        torch.ones(1, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError):  # it varies with the backend
        here = torch.accelerator.current_accelerator(check_available=True)
        choices = f"cpu or {here.type}" if here else "cpu"
        raise EmgdlError(
            f"The device {name} is not available to torch on this machine. Choose {choices}."
        ) from None
    return device


def device_for_transforms(device: torch.device) -> torch.device:
    """The CPU in a deterministic run, as CUDA has no deterministic median or cumulative sum."""
    return torch.device("cpu") if torch.are_deterministic_algorithms_enabled() else device


def without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Keep matrix products in their inputs' precision, inside a caller's autocast too."""
    if torch.amp.is_autocast_available(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()
