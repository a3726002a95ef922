"""Denoisers that weight the coefficients of a short-time Fourier transform."""

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from emgdl.denoise.base import Denoiser, power_of_two_below_peak
from emgdl.dsp import noise
from emgdl.dsp.copula import copula_gain
from emgdl.dsp.frames import Signals, Transform, as_signals, same_kind
from emgdl.dsp.held import without_held
from emgdl.dsp.lines import remove_lines
from emgdl.dsp.prototypes import shrink_in_context, shrink_to_prototypes
from emgdl.dsp.spectral import istft, noise_level, power_of, smooth, stft, window_size
from emgdl.errors import require
from emgdl.utils.devices import without_autocast

WindowMs = Annotated[float, Field(gt=0, le=100)]

STEADY_S = 20  # the noise is measured again in each frame of this length
STEADY_FADE_S = 0.1


class _SpectralDenoiser(Denoiser):
    """Removes lines and whitens the noise, then cleans frames in units of that noise.

    `coloured` and `lines` default to what checkpoints without those settings were trained with.
    """

    chunk = 1 << 17  # a few rows at a time, as measuring the noise takes many small steps
    skips_held = True
    measures_noise = True

    def __init__(
        self, fs: float, window_ms: float, frame_s: float, *, coloured: bool, lines: bool
    ) -> None:
        super().__init__()
        self.fs = fs
        self.coloured = coloured
        self.lines = lines
        self.size = window_size(window_ms, fs)
        self.frame = max(round(frame_s * fs), 16 * self.size)

    @property
    def takes_rest(self) -> bool:
        return self.coloured

    def forward(
        self,
        signals: Signals,
        rest: Signals | Sequence[Any] | None = None,
        *,
        never_less: bool = False,
    ) -> Signals:
        """Clean (batch, time) signals.

        Args:
            signals: In any unit.
            rest: (batch, time) or (time,): the relaxed muscle through the same amplifier, in the
                same unit. The noise is then measured there. A list gives each signal a sample of
                any length, or None.
            never_less: Let `rest` only raise the estimate of the noise, so that a quiet one
                gives the same result as none.
        """
        if rest is None:
            return super().forward(signals)
        rows = as_signals(signals)
        require(self.coloured, "A noise sample needs coloured=true. Set it, or pass no sample.")
        samples = _noise_samples(rest)
        shortest = min((len(own) for own in samples if own is not None), default=math.inf)
        require(
            len(samples) in (1, len(rows)) and shortest >= noise.min_samples(self.fs),
            f"The noise sample has the shape {(len(samples), shortest)}. Give one for all signals "
            f"or one for each, of at least {noise.min_samples(self.fs) / self.fs:.2g} s.",
        )
        spectra = torch.cat([self._amplitudes_of_rest(own, rows) for own in samples])
        bins = spectra.shape[-1]
        both = torch.cat([spectra.expand(len(rows), -1), rows], dim=-1)  # to be scaled alike
        cleaned = self._apply_to_rows(partial(self._denoise_with_rest, bins, never_less), both)
        return same_kind(cleaned[:, bins:].reshape(signals.shape), signals)

    def denoise(self, x: Tensor, rest: Tensor | None = None, never_less: bool = False) -> Tensor:
        offset = x.mean(dim=-1, keepdim=True)
        x.sub_(offset)
        if not (self.coloured or self.lines):
            return self._remove_white_noise(x).add_(offset)
        steady = partial(self._remove_steady_noise, rest=rest, never_less=never_less)
        return self._in_steady_frames(steady, x).add_(offset)

    @torch.no_grad()
    def _amplitudes_of_rest(self, rest: Tensor | None, like: Tensor) -> Tensor:
        """(1, bins): the root of its quiet spectrum, or zeros if there is too little to measure."""
        rest = None if rest is None else without_held(as_signals(rest)[0].to(like))[None]
        if rest is None or rest.shape[-1] < noise.min_samples(self.fs):
            return like.new_zeros(1, noise.frame_size(self.fs) // 2 - 1)
        scale = power_of_two_below_peak(rest)
        rest = rest / scale
        rest -= rest.mean()
        with without_autocast(rest.device):
            rest = remove_lines(rest, self.fs) if self.lines else rest
            return ((noise.quiet_spectrum(rest, self.fs) / 2).exp() * scale).clamp(min=1e-37)

    def _denoise_with_rest(self, bins: int, never_less: bool, x: Tensor) -> Tensor:
        rest = 2 * x[:, :bins].log()
        x[:, bins:] = self._apply_unless_held(
            lambda part, rows: self.denoise(part, rest[rows], never_less), x[:, bins:].contiguous()
        )
        return x

    def _live_samples(self, row: Tensor, live: Tensor) -> Tensor:
        if not self.lines:
            return row[live]
        # Joining breaks the phase of hum, so that is removed first.
        offset = row[live].mean()
        x = torch.where(live, row - offset, 0)[None]
        return self._in_steady_frames(partial(remove_lines, fs=self.fs), x)[0, live] + offset

    def _in_steady_frames(self, transform: Transform, x: Tensor) -> Tensor:
        size = max(round(STEADY_S * self.fs), 16 * self.size)
        return self.framed(transform, x, size, math.ceil(STEADY_FADE_S * self.fs))

    def _remove_steady_noise(self, x: Tensor, rest: Tensor | None, never_less: bool) -> Tensor:
        x = remove_lines(x, self.fs) if self.lines else x
        return self._remove_broadband_noise(x, rest, never_less)

    def _remove_broadband_noise(self, x: Tensor, rest: Tensor | None, never_less: bool) -> Tensor:
        if not self.coloured or x.shape[-1] < noise.min_samples(self.fs):
            return self._remove_white_noise(x.clone())
        quiet = noise.quiet_spectrum(x, self.fs)
        spectrum = noise.without_distant_units(quiet, self.fs)
        if rest is not None:
            rest = rest.repeat_interleave(len(x) // len(rest), dim=0)
            # The noise cannot exceed the power of the signal's quiet frames.
            sampled = torch.minimum(quiet, rest)
            sampled = torch.maximum(spectrum, sampled) if never_less else sampled
            spectrum = torch.where(rest.isinf().all(dim=-1, keepdim=True), spectrum, sampled)
        gain = noise.colouring(spectrum)
        white = noise.filtered(x, gain, exponent=-1)
        return x - noise.filtered(white - self._clean_in_frames(white.clone()), gain)

    def _remove_white_noise(self, x: Tensor) -> Tensor:
        level = noise_level(x)
        return self._clean_in_frames(x.div_(level)).mul_(level)

    def _clean_in_frames(self, x: Tensor) -> Tensor:
        return self.framed(self.clean, x, self.frame, 4 * self.size)

    def clean(self, x: Tensor) -> Tensor:
        raise NotImplementedError


class SpectralGate(_SpectralDenoiser):
    """A Wiener gate: the gain is the share of the smoothed power that is not noise.

    Args:
        fs: The sampling rate in Hz.
        window_ms: The window of the short-time spectrum.
        margin: A factor on the noise's power.
        coloured: Measure the noise's spectrum. Without it, the noise is taken to be white.
        lines: Remove steady lines, such as mains hum.
    """

    def __init__(
        self,
        *,
        fs: PositiveFloat,
        window_ms: WindowMs,
        margin: PositiveFloat,
        coloured: bool = False,
        lines: bool = False,
    ) -> None:
        super().__init__(fs, window_ms, frame_s=4, coloured=coloured, lines=lines)
        self.margin = margin

    def clean(self, x: Tensor) -> Tensor:
        spectrum = stft(x, self.size)
        gain = 1 - self.margin / smooth(power_of(spectrum), 1, 1).clamp(min=self.margin)
        return istft(spectrum.mul_(gain[:, None]), x.shape[-1])


class CopulaDenoiser(_SpectralDenoiser):
    """Gaussian copula denoising; docs/denoisers.md describes the method.

    Args:
        fs: The sampling rate in Hz.
        window_ms: The window of the short-time spectrum.
        refine_ms: The windows of the Wiener filters based on the copula's estimate. Their
            results are averaged, and 0 stands for that estimate itself.
        frame_s: Each frame of this length has its own copulas and prototypes.
        draws: The number of draws from the copula.
        prototypes: The number of shapes that recurring potentials are averaged into, or 0.
        margin: A factor on the noise's power.
        context: Choose each step's prototype by the slow waves around it too.
        coloured: Measure the noise's spectrum. Without it, the noise is taken to be white.
        lines: Remove steady lines, such as mains hum.
    """

    def __init__(
        self,
        *,
        fs: PositiveFloat,
        window_ms: WindowMs,
        refine_ms: list[Annotated[float, Field(ge=0, le=100)]],
        frame_s: PositiveFloat,
        draws: PositiveInt,
        prototypes: Annotated[int, Field(ge=0, le=1024)],
        margin: PositiveFloat,
        context: bool = False,
        coloured: bool = False,
        lines: bool = False,
    ) -> None:
        super().__init__(fs, window_ms, frame_s, coloured=coloured, lines=lines)
        self.refine_sizes = [window_size(ms, fs) if ms else 0 for ms in refine_ms]
        self.draws = draws
        self.prototypes = prototypes
        self.margin = margin
        self.context = context

    def clean(self, x: Tensor) -> Tensor:
        spectrum = stft(x, self.size)
        power = power_of(spectrum).div_(self.margin)
        local = smooth(power, 0.3, 2)
        context = smooth(power, 8, 0.25)
        gain = copula_gain(power, local, context, self.draws)
        pilot = istft(spectrum * gain[:, None], x.shape[-1])
        refined = [_wiener(x, pilot, size) if size else pilot for size in self.refine_sizes or [0]]
        pilot = sum(refined[1:], refined[0]) / len(refined)
        if not self.prototypes:
            return pilot
        estimate = stft(pilot, self.size)
        if self.context:
            return istft(shrink_in_context(spectrum, estimate, self.prototypes), x.shape[-1])
        spectra = spectrum.flatten(1, 2), estimate.flatten(1, 2)
        return istft(shrink_to_prototypes(*spectra, self.prototypes).view_as(spectrum), x.shape[-1])


def _noise_samples(rest: Signals | Sequence[Any]) -> list[Tensor | None]:
    """A (time,) sample or None for each row, or one sample for all."""
    if not isinstance(rest, list | tuple):
        return list(as_signals(rest))  # type: ignore[arg-type]
    is_one = len(rest) > 0 and all(isinstance(value, Real) for value in rest)
    samples: list[Tensor | None] = []
    for own in [rest] if is_one else rest:
        are_numbers = isinstance(own, list | tuple) and all(isinstance(v, Real) for v in own)
        sample: Any = np.array(own) if are_numbers else own
        rows = None if own is None else as_signals(sample)
        require(rows is None or len(rows) == 1, "Each item of rest must be one (time,) sample.")
        samples.append(None if rows is None else rows[0])
    return samples


def _wiener(x: Tensor, pilot: Tensor, size: int) -> Tensor:
    """Filter `x` as if `pilot` had the true signal's power."""
    power = power_of(stft(pilot, size))
    return istft(stft(x, size).mul_(power.div_(power + 1)[:, None]), x.shape[-1])
