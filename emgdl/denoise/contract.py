"""What a pipeline may ask of a denoiser, which is any `nn.Module` that keeps (batch, time)."""

from typing import NamedTuple

from torch import nn


class Traits(NamedTuple):
    """A denoiser states each as an attribute of the same name. One that it lacks is False.

    Attributes:
        measures_noise: It estimates the noise from the quiet parts of the signal, and leaves out
            constant samples. Padding and dropouts therefore reach it constant.
        takes_rest: `forward(signals, rest, never_less=True)` also takes a list with a sample of
            each row's noise, or None. Such a denoiser is trusted with noisier recordings.
    """

    measures_noise: bool
    takes_rest: bool


def traits_of(denoiser: nn.Module) -> Traits:
    return Traits(*(getattr(denoiser, name, False) is True for name in Traits._fields))


def keep_rows_apart(denoiser: nn.Module) -> None:
    """Ask one that has a `rows_apart` attribute to round each row as if it came alone."""
    if hasattr(denoiser, "rows_apart"):
        denoiser.rows_apart = True  # type: ignore[assignment]
