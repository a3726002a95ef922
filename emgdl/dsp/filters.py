"""Zero-phase filters and resampling, applied by FFT."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from emgdl.dsp.fourier import irfft, rfft
from emgdl.dsp.frames import point_mirror

MAINS_PERIOD_S = 0.1  # holds whole cycles of both 50 and 60 Hz


def butterworth(x: Tensor, fs: float, *, cutoff_hz: float, kind: str, order: int = 4) -> Tensor:
    """A "highpass" or "lowpass" filter run forward and backward, like SciPy's `sosfiltfilt`."""
    if not 0 < cutoff_hz < fs / 2:
        raise ValueError(f"A cut-off of {cutoff_hz:g} Hz is not below half of {fs:g} Hz.")
    n = x.shape[-1]
    pad = math.ceil((order + 1) * fs / cutoff_hz)
    size = fft.next_fast_len(n + 2 * pad, real=True)
    gain = _butterworth_gain(size, cutoff_hz / fs, kind, order)
    return _filtered(point_mirror(x, pad, size - n - pad), gain)[..., pad : pad + n]


def notch(x: Tensor, fs: float, *, mains_hz: float, harmonics: int, width_hz: float = 2) -> Tensor:
    """Remove the mains frequency and its multiples, up to the first and last sample."""
    lines = [k * mains_hz for k in range(1, harmonics + 1) if k * mains_hz + width_hz < fs / 2]
    if not lines:
        return x
    n = x.shape[-1]
    pad = math.ceil(2 * fs / width_hz)
    size = fft.next_fast_len(n + 2 * pad, real=True)
    gain = _notch_gain(size, tuple(hz / fs for hz in lines), width_hz / fs)
    # A mirror would flip the hum's phase and let it ring at both ends. Repeating keeps the phase.
    period = min(n, round(MAINS_PERIOD_S * fs))
    before = x[..., torch.arange(-pad, 0, device=x.device) % period]
    after = x[..., n - period + torch.arange(size - n - pad, device=x.device) % period]
    wide = torch.cat([before, x, after], dim=-1)
    return _filtered(wide, gain)[..., pad : pad + n]


def resample(x: Tensor, fs: float, new_fs: float) -> Tensor:
    """Band-limited resampling, flat up to 90% of the lower Nyquist frequency."""
    ratio = _ratio(fs, new_fs)
    if ratio == 1:
        return x
    n = x.shape[-1]
    up = ratio.numerator
    down = ratio.denominator
    lead = math.ceil(256 / min(up, down))  # in groups of `down` samples, which become `up`
    groups = fft.next_fast_len(math.ceil(n / down) + 2 * lead, real=True)
    spectrum = rfft(point_mirror(x, lead * down, (groups - lead) * down - n))
    bins = groups * min(up, down) // 2 + 1
    edge = torch.linspace(10, 0, bins, device=x.device, dtype=x.dtype).clamp(max=1)
    spectrum = spectrum[..., :bins] * torch.sin(edge * torch.pi / 2).square() * (up / down)
    length = resampled_length(n, fs, new_fs)
    return irfft(spectrum, groups * up)[..., lead * up : lead * up + length]


def resampled_length(samples: int, fs: float, new_fs: float) -> int:
    return max(1, round(samples * _ratio(fs, new_fs)))


def _ratio(fs: float, new_fs: float) -> Fraction:
    return Fraction(new_fs / fs).limit_denominator(10_000)


def _filtered(x: Tensor, gain: np.ndarray) -> Tensor:
    spectrum = rfft(x) * torch.as_tensor(gain, dtype=x.dtype, device=x.device)
    return irfft(spectrum, x.shape[-1])


# The squared magnitudes of SciPy's `butter` and `iirnotch`, for frequencies in cycles per sample.
# They are written out because importing scipy.signal takes half as long as importing torch.
@lru_cache(maxsize=8)
def _butterworth_gain(size: int, cutoff: float, kind: str, order: int) -> np.ndarray:
    angles = np.pi * fft.rfftfreq(size)
    low = (np.cos(angles) * math.tan(np.pi * cutoff)) ** (2 * order)
    high = np.sin(angles) ** (2 * order)
    return {"lowpass": low, "highpass": high}[kind] / (low + high)


@lru_cache(maxsize=8)
def _notch_gain(size: int, lines: tuple[float, ...], width: float) -> np.ndarray:
    angles = 2 * np.pi * fft.rfftfreq(size)
    cosines = np.cos(angles)
    skirt = np.square(math.tan(np.pi * width) * np.sin(angles))
    gain = np.ones_like(angles)
    for line in lines:
        distance = np.square(cosines - math.cos(2 * np.pi * line))
        gain *= distance / (distance + skirt)
    return gain
