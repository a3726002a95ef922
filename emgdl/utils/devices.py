"""Choosing a device, computing on it in full precision, and when values may be read from it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from emgdl.errors import EmgdlError

Module = TypeVar("Module", bound=nn.Module)
_IN_GRAPH = ContextVar("in_graph", default=False)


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
    if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


@contextmanager
def as_graph() -> Iterator[None]:
    """Within it, the same operations run whatever the values and the batch size.

    So signals are not checked, and their padding and dropouts are treated like other samples.
    """
    token = _IN_GRAPH.set(True)
    try:
        yield
    finally:
        _IN_GRAPH.reset(token)


def in_graph() -> bool:
    return torch.compiler.is_exporting() or _IN_GRAPH.get()


def on_host(x: Tensor) -> bool:
    """Whether its values may be read at no cost, to skip work or to hand it to NumPy."""
    return x.is_cpu and not (torch.compiler.is_compiling() or torch.jit.is_tracing() or in_graph())


def beside(module: Module, x: Tensor) -> Module:
    """The module on the device of `x`. A graph is moved as a whole, and not while it runs."""
    return module if in_graph() else module.to(x.device)
