"""Zero-phase filters and resampling. SciPy designs the filters; torch applies them by FFT."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from scipy import fft, signal
from torch import Tensor

from emgdl.dsp.frames import point_mirror

Sections = tuple[tuple[float, ...], ...]
MAINS_PERIOD_S = 0.1  # holds whole cycles of both 50 and 60 Hz


def butterworth(x: Tensor, fs: float, *, cutoff_hz: float, kind: str, order: int = 4) -> Tensor:
    """A "highpass" or "lowpass" filter run forward and backward, like `sosfiltfilt`."""
    n, sections = x.shape[-1], signal.butter(order, cutoff_hz, kind, fs=fs, output="sos")
    pad = math.ceil((order + 1) * fs / cutoff_hz)
    size = fft.next_fast_len(n + 2 * pad, real=True)
    return _forward_backward(point_mirror(x, pad, size - n - pad), sections)[..., pad : pad + n]


def notch(x: Tensor, fs: float, *, mains_hz: float, harmonics: int, width_hz: float = 2) -> Tensor:
    """Remove the mains frequency and its multiples, up to the first and last sample."""
    lines = [k * mains_hz for k in range(1, harmonics + 1) if k * mains_hz + width_hz < fs / 2]
    if not lines:
        return x
    sections = np.array([np.concatenate(signal.iirnotch(f, f / width_hz, fs)) for f in lines])
    n, pad = x.shape[-1], math.ceil(2 * fs / width_hz)
    size = fft.next_fast_len(n + 2 * pad, real=True)
    # A mirror would flip the hum's phase and let it ring at both ends. Repeating keeps the phase.
    period = min(n, round(MAINS_PERIOD_S * fs))
    before = x[..., torch.arange(-pad, 0, device=x.device) % period]
    after = x[..., n - period + torch.arange(size - n - pad, device=x.device) % period]
    return _forward_backward(torch.cat([before, x, after], dim=-1), sections)[..., pad : pad + n]


def resample(x: Tensor, fs: float, new_fs: float) -> Tensor:
    """Band-limited resampling, flat up to 90% of the lower Nyquist frequency."""
    ratio = _ratio(fs, new_fs)
    if ratio == 1:
        return x
    n, up, down = x.shape[-1], ratio.numerator, ratio.denominator
    lead = math.ceil(256 / min(up, down))  # in blocks of `down` samples, which become `up`
    blocks = fft.next_fast_len(math.ceil(n / down) + 2 * lead, real=True)
    spectrum = torch.fft.rfft(point_mirror(x, lead * down, (blocks - lead) * down - n))
    bins = blocks * min(up, down) // 2 + 1
    edge = torch.linspace(10, 0, bins, device=x.device, dtype=x.dtype).clamp(max=1)
    spectrum = spectrum[..., :bins] * torch.sin(edge * torch.pi / 2).square() * (up / down)
    length = resampled_length(n, fs, new_fs)
    return torch.fft.irfft(spectrum, blocks * up)[..., lead * up : lead * up + length]


def resampled_length(samples: int, fs: float, new_fs: float) -> int:
    return max(1, round(samples * _ratio(fs, new_fs)))


def _ratio(fs: float, new_fs: float) -> Fraction:
    return Fraction(new_fs / fs).limit_denominator(10_000)


def _forward_backward(x: Tensor, sections: np.ndarray) -> Tensor:
    gain = _power_response(tuple(map(tuple, sections)), x.shape[-1])
    spectrum = torch.fft.rfft(x) * torch.as_tensor(gain, dtype=x.dtype, device=x.device)
    return torch.fft.irfft(spectrum, x.shape[-1])


@lru_cache(maxsize=8)
def _power_response(sections: Sections, size: int) -> np.ndarray:
    _, response = signal.freqz_sos(sections, worN=2 * np.pi * fft.rfftfreq(size))
    return np.square(np.abs(response))
