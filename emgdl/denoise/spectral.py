"""Denoisers that weight the coefficients of a short-time Fourier transform."""

from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from emgdl.denoise.base import Denoiser
from emgdl.dsp.copula import copula_gain
from emgdl.dsp.prototypes import shrink_to_prototypes
from emgdl.dsp.spectral import istft, noise_level, power_of, smooth, stft, window_size

WindowMs = Annotated[float, Field(gt=0, le=100)]


class _SpectralDenoiser(Denoiser):
    """Measures the noise once per row, then cleans frames in units of that noise."""

    def __init__(self, fs: float, window_ms: float, frame_s: float) -> None:
        super().__init__()
        self.size = window_size(window_ms, fs)
        self.frame = max(round(frame_s * fs), 16 * self.size)

    def denoise(self, x: Tensor) -> Tensor:
        offset = x.mean(dim=-1, keepdim=True)
        noise = noise_level(x.sub_(offset))
        cleaned = self.framed(self.clean, x.div_(noise), self.frame, 4 * self.size)
        return cleaned.mul_(noise).add_(offset)

    def clean(self, x: Tensor) -> Tensor:
        raise NotImplementedError


class SpectralGate(_SpectralDenoiser):
    """A Wiener gate: the gain is the share of the smoothed power that is not noise.

    Args:
        fs: The sampling rate in Hz.
        window_ms: The window of the short-time spectrum.
        margin: A factor on the noise's power.
    """

    def __init__(self, *, fs: PositiveFloat, window_ms: WindowMs, margin: PositiveFloat) -> None:
        super().__init__(fs, window_ms, frame_s=4)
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
        refine_ms: The windows of the Wiener filters that the copula's estimate steers.
        frame_s: Each frame of this length has its own copulas and prototypes.
        draws: The number of draws from the copula.
        prototypes: The number of shapes that recurring potentials are averaged into, or 0.
        margin: A factor on the noise's power.
    """

    def __init__(
        self,
        *,
        fs: PositiveFloat,
        window_ms: WindowMs,
        refine_ms: list[WindowMs],
        frame_s: PositiveFloat,
        draws: PositiveInt,
        prototypes: Annotated[int, Field(ge=0, le=1024)],
        margin: PositiveFloat,
    ) -> None:
        super().__init__(fs, window_ms, frame_s)
        self.refine_sizes = [window_size(ms, fs) for ms in refine_ms]
        self.draws, self.prototypes, self.margin = draws, prototypes, margin

    def clean(self, x: Tensor) -> Tensor:
        spectrum = stft(x, self.size)
        power = power_of(spectrum).div_(self.margin)
        local, context = smooth(power, 0.3, 2), smooth(power, 8, 0.25)
        gain = copula_gain(power, local, context, self.draws)
        pilot = istft(spectrum * gain[:, None], x.shape[-1])
        refined = [_wiener(x, pilot, size) for size in self.refine_sizes] or [pilot]
        pilot = sum(refined[1:], refined[0]) / len(refined)
        if not self.prototypes:
            return pilot
        spectra = spectrum.flatten(1, 2), stft(pilot, self.size).flatten(1, 2)
        return istft(shrink_to_prototypes(*spectra, self.prototypes).view_as(spectrum), x.shape[-1])


def _wiener(x: Tensor, pilot: Tensor, size: int) -> Tensor:
    """Filter `x` as if `pilot` had the true signal's power."""
    power = power_of(stft(pilot, size))
    return istft(stft(x, size).mul_(power.div_(power + 1)[:, None]), x.shape[-1])
