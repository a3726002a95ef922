"""What a denoiser or feature set holds beyond its settings: its weights, and their seed."""

import hashlib
import io
import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypedDict

import numpy as np
import torch
from torch import nn

from emgdl.errors import EmgdlError, require
from emgdl.settings import Settings, build


class PartState(TypedDict):
    weights: dict[str, Any]  # its state dictionary
    seed: int | None  # if its constructor draws at random, perhaps outside that dictionary


PipelineState = dict[str, PartState]  # by keys such as "denoise", for the parts that have any


def build_part(
    key: str, settings: Settings, fs: float, seed: int, stored: PartState | None = None
) -> tuple[nn.Module, PartState | None]:
    """A part and its state: the `stored` one, or else what its constructor gives under `seed`."""
    if stored and stored["seed"] is not None:
        seed = stored["seed"]
    with _seeded(seed):
        before = _generator_states()
        part = build(key, settings, fs=fs)
        has_drawn = _generator_states() != before
    require(isinstance(part, nn.Module), f"{key}._target_ must be an nn.Module. Name one.")
    if stored:
        try:
            part.load_state_dict(stored["weights"])
        except RuntimeError:
            raise EmgdlError(
                f"The stored weights of {key} do not fit {settings['_target_']}. "
                "Restore that class as it was in training, or train again."
            ) from None
        return part, stored
    weights = weights_of(key, part)
    if not (weights or has_drawn):
        return part, None
    return part, PartState(weights=weights, seed=seed if has_drawn else None)


def weights_of(key: str, part: nn.Module) -> dict[str, Any]:
    """A copy of its state dictionary on the CPU, as a checkpoint would give it back."""
    weights = part.state_dict()
    if not weights:
        return {}
    require(
        not any(map(nn.parameter.is_lazy, weights.values())),
        f"{key} has lazy layers, whose weights cannot be stored yet. Give them their sizes.",
    )
    buffer = io.BytesIO()
    try:
        torch.save(weights, buffer)
        return torch.load(io.BytesIO(buffer.getvalue()), map_location="cpu", weights_only=True)
    except (AttributeError, TypeError, pickle.PickleError):
        raise EmgdlError(
            f"The state of {key} cannot be stored. Keep it to tensors and plain values."
        ) from None


def state_digest(state: object) -> str:
    """Equal for equal states, of a part or of a pipeline."""
    digest = hashlib.sha256()
    for piece in _pieces(state):
        digest.update(piece)
    return digest.hexdigest()[:16]


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, torch.Tensor):
        dense = value.dequantize() if value.is_quantized else value.detach().to_dense()
        yield f"{value.dtype}{tuple(value.shape)}".encode()
        yield dense.cpu().flatten().contiguous().view(torch.uint8).numpy().tobytes()
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _pieces(item)
    else:
        yield f"{value!r},".encode()


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of torch, NumPy and Python, and restore them afterwards."""
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed % 2**64)
        np.random.seed(seed % 2**32)
        random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(numpy_state)
            random.setstate(python_state)


def _generator_states() -> tuple[object, ...]:
    of_numpy = pickle.dumps(np.random.get_state())
    return torch.get_rng_state().numpy().tobytes(), of_numpy, random.getstate()
