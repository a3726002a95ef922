"""`gcd`, followed by a trained network."""

import inspect
from pathlib import Path
from typing import Any

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

from emgdl.denoise.spectral import CopulaDenoiser
from emgdl.denoise.weights_file import REMEDY, DenoiserWeights
from emgdl.dsp import noise
from emgdl.dsp.filters import resample
from emgdl.errors import EmgdlError, require
from emgdl.settings import Settings, with_nested_built
from emgdl.utils.devices import beside

MAX_RATE_RATIO = 1.3  # over the rate of training; a faster signal is corrected at that rate
CONTRACT = (
    "It must be an nn.Module whose forward(noisy, estimate) or forward(noisy) keeps the shape "
    "(batch, time), at any length."
)


class LearntDenoiser(CopulaDenoiser):
    """`gcd`, whose estimate a network corrects. It is `denoise=gcd_net`.

    Args:
        fs: The sampling rate in Hz.
        weights: A run of `task=denoise`, or its model.ckpt. None takes the package's weights.
        trust: Allow those weights to build a network from outside emgdl, which runs its code.
        recipe: In a classifier's checkpoint, what to build for the weights that it holds.

    Attributes:
        network: The module that corrects the estimate.
        seen: Digests of the people whom it was trained on.
    """

    any_rate = True

    def __init__(
        self,
        *,
        fs: PositiveFloat,
        weights: Path | None = None,
        trust: bool = False,
        recipe: Settings | None = None,
    ) -> None:
        stored = None if recipe and not weights else DenoiserWeights.load(weights, trust=trust)
        recipe = stored.recipe if stored else recipe
        assert recipe
        try:
            super().__init__(fs=fs, **recipe["gcd"])
            with torch.random.fork_rng(devices=[]):
                self.network = built_network(recipe["network"]).eval()
            if stored:
                self.network.load_state_dict(stored.weights)
        except (KeyError, TypeError, RuntimeError) as error:
            raise EmgdlError(
                f"The denoiser's weights {weights or ''} do not fit its network "
                f"({type(error).__name__}). Restore that class as it was in training. {REMEDY}"
            ) from error
        self.recipe = recipe
        self.seen = stored.seen if stored else None

    @property
    def stored_settings(self) -> Settings:
        return {"weights": None, "trust": False, "recipe": self.recipe}

    def get_extra_state(self) -> Any:
        return self.seen

    def set_extra_state(self, state: Any) -> None:
        self.seen = state

    def _remove_broadband_noise(self, x: Tensor, rest: Tensor | None, never_less: bool) -> Tensor:
        require(
            self.seen, "This denoiser has no weights. Set denoise.weights, and drop its recipe."
        )
        estimate = super()._remove_broadband_noise(x, rest, never_less)
        if x.shape[-1] < noise.min_samples(self.fs):
            return estimate
        trained_fs = self.recipe["fs"]
        rate = trained_fs if self.fs > MAX_RATE_RATIO * trained_fs else self.fs
        noisy, before = resample(torch.stack([x, estimate]).float(), self.fs, rate)
        change = corrected(beside(self.network, x), noisy, before) - before
        change = resample(change, rate, self.fs)[:, : x.shape[-1]]
        estimate[:, : change.shape[-1]] += change
        return estimate


def built_network(network: nn.Module | Settings) -> nn.Module:
    built = with_nested_built("model.network", network)
    require(isinstance(built, nn.Module), f"model.network is a {type(built).__name__}. {CONTRACT}")
    return built


def corrected(network: nn.Module, noisy: Tensor, estimate: Tensor) -> Tensor:
    """The network's output, in the signals' unit. It reads them with a mean of 0 and an SD of 1."""
    sd, mean = torch.std_mean(noisy, dim=-1, keepdim=True)
    inputs = [(signal - mean) / (sd + 1e-30) for signal in (noisy, estimate)]
    parameters = inspect.signature(network.forward).parameters.values()
    wanted = sum(own.default is own.empty or own.name == "estimate" for own in parameters)
    cleaned = network(*inputs[: max(1, wanted)])
    require(
        getattr(cleaned, "shape", None) == noisy.shape,
        f"model.network changed the signals' shape. {CONTRACT}",
    )
    return cleaned.to(noisy.dtype) * sd + mean
