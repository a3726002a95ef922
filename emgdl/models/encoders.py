"""Building a user's encoder, trying it, and describing it for a checkpoint."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
from torch import Tensor, nn

from emgdl.errors import EmgdlError, require
from emgdl.pipeline import Shape
from emgdl.settings import BUILT_FROM, INCOMPLETE, Settings, settings_of, with_nested_built

CONTRACT = "It must be an nn.Module from (batch, time) to (batch, width)."


def built_encoder(encoder: nn.Module | Settings, shape: Shape) -> nn.Module:
    """A constructor with a parameter `fs` or `window` gets the rate in Hz, or the samples."""
    built = with_nested_built("model.encoder", encoder, fs=shape.fs, window=shape.window)
    require(isinstance(built, nn.Module), f"model.encoder is a {type(built).__name__}. {CONTRACT}")
    fs = getattr(built, "fs", shape.fs)
    require(
        fs == shape.fs or not isinstance(fs, int | float),
        f"model.encoder was built for {fs} Hz, and the windows have {shape.fs:g} Hz. "
        "Build it with fs=data.shape.fs.",
    )
    return built


def encoder_input(
    encoder: nn.Module, signal: Tensor, features: Tensor, *, channel_axis: bool
) -> Tensor:
    inputs = signal if getattr(encoder, "reads_signal", True) else features
    return inputs[:, None] if channel_axis else inputs


def encoded(encoder: nn.Module, inputs: Tensor) -> Tensor:
    """Its output. A saliency map avoids cuDNN, whose LSTM has no gradient in evaluation mode."""
    if encoder.training or not inputs.requires_grad:
        return encoder(inputs)
    with torch.backends.cudnn.flags(enabled=False):
        return encoder(inputs)


def checked_output(encoder: nn.Module, shape: Shape, *, channel_axis: bool) -> Tensor:
    """(2, width): its output for two windows of noise."""
    try:
        output = _output(encoder, shape, channel_axis)
    except (RuntimeError, TypeError, ValueError, IndexError, AssertionError) as error:
        batch = (2, 1, shape.window) if channel_axis else (2, shape.window)
        remedy = (
            "With model.channel_axis=true, it must read (batch, 1, time). Give it one channel."
            if channel_axis
            else f"{CONTRACT} If it reads (batch, channels, time), add model.channel_axis=true."
        )
        raise EmgdlError(
            f"model.encoder fails on a batch of shape {batch}: {error} {remedy}"
        ) from error
    found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
    require(
        len(found) == 2 and found[0] == 2,
        f"model.encoder gives {found} for two windows. {CONTRACT} Pool over time, or flatten.",
    )
    return output


def encoder_settings(encoder: nn.Module, shape: Shape, *, channel_axis: bool) -> Settings | None:
    """Settings that rebuild it, or None and a warning."""
    if BUILT_FROM in vars(encoder):
        return vars(encoder)[BUILT_FROM]
    settings = settings_of(encoder)
    parameters = inspect.signature(type(encoder)).parameters
    # An argument that was not kept may have had its default. The comparison below shows it.
    lacking = settings.pop(INCOMPLETE, [])
    if all(parameters[name].default is not inspect.Parameter.empty for name in lacking):
        with suppress(EmgdlError, RuntimeError), torch.random.fork_rng(devices=[]):
            twin = built_encoder(settings, shape)
            twin.load_state_dict(encoder.state_dict())
            rebuilt, own = (_output(each, shape, channel_axis).cpu() for each in (twin, encoder))
            if torch.allclose(rebuilt, own, atol=1e-4) and repr(twin) == repr(encoder):
                return settings
    warnings.warn(
        f"The encoder is a {type(encoder).__name__} that its attributes do not rebuild, so "
        "emgdl.load will refuse this model's checkpoints. Keep each argument as an attribute of "
        'the same name, or pass settings such as {"_target_": "my.Encoder", "width": 64}.',
        stacklevel=2,
    )
    return None


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Evaluation mode without gradients. Afterwards, each layer has its own mode again."""
    modes = {module: module.training for module in model.modules()}
    model.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for module, mode in modes.items():
            module.training = mode


def probe_for(encoder: nn.Module, shape: Shape) -> Tensor:
    """Two rows of noise, as long as what it reads."""
    length = shape.window if getattr(encoder, "reads_signal", True) else shape.features
    probe = 0.1 * torch.randn(2, length, generator=torch.Generator().manual_seed(0))
    return probe.to(next(encoder.parameters(), probe).device)


def _output(encoder: nn.Module, shape: Shape, channel_axis: bool) -> Any:
    probe = probe_for(encoder, shape)
    with evaluating(encoder):
        return encoder(encoder_input(encoder, probe, probe, channel_axis=channel_axis))
