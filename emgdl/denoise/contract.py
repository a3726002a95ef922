"""The optional attributes of a denoiser, which is any `nn.Module` that keeps (batch, time)."""

from typing import Any, NamedTuple

from torch import nn


class Traits(NamedTuple):
    """A denoiser states each as an attribute of the same name. One that it lacks is False.

    Attributes:
        measures_noise: It estimates the noise from the quiet parts of the signal, and leaves out
            constant samples. Padding and dropouts therefore reach it constant.
        takes_rest: `forward(signals, rest, never_less=True)` also takes a list with a sample of
            each row's noise, or None. With it, noisier recordings are accepted.
        any_rate: Its weights suit any `fs` that it is built for. Otherwise, a denoiser with weights
            runs at `preprocess.fs`.
    """

    measures_noise: bool
    takes_rest: bool
    any_rate: bool


def traits_of(denoiser: nn.Module) -> Traits:
    return Traits(*(getattr(denoiser, name, False) is True for name in Traits._fields))


def keep_rows_apart(denoiser: nn.Module) -> None:
    """Set `rows_apart` if it exists, so that a row's rounding does not depend on its batch."""
    if hasattr(denoiser, "rows_apart"):
        denoiser.rows_apart = True  # type: ignore[assignment]


def stored_settings_of(denoiser: nn.Module) -> dict[str, Any]:
    """The settings that rebuild it without its file of weights, if it has such a file."""
    return getattr(denoiser, "stored_settings", {})


def people_seen_by(denoiser: nn.Module) -> Any:
    """The digests of the people whom it was trained on, or None."""
    seen = getattr(denoiser, "seen", None)
    return seen if isinstance(seen, dict) and "people" in seen else None
