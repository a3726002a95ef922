"""The spectrum of steady noise, from the quiet moments of the signal that contains it."""

import math

import numpy as np
import torch
from torch import Tensor

from emgdl.dsp.frames import mirror
from emgdl.dsp.lines import frame_spectra
from emgdl.dsp.statistics import read_at

FRAME_MS = 16
MIN_FRAMES = 24
QUIET_QUANTILE = 0.2
FIRST_GUESS_FRAMES = 200
BIAS = 1.08  # the frames that are chosen as quiet hold less than the noise's mean power
# Under this frequency, even the quiet moments are mostly distant motor units.
DISTANT_UNITS_BELOW_HZ = 450
SLOPE_BANDS_HZ = ((400, 750), (600, 1200), (1000, 1900))
FULL_FS = 4000  # at lower rates, these frequencies shrink in proportion
# Slopes, as exponents of the power. Steeper than pink noise is a low-pass, or the muscle itself.
FLAT_SLOPE = 0.12
PINK_SLOPE = 1.3
STEEP_SLOPE = 2.2
RANGE_DB = 25  # the most that whitening amplifies a band, which limits it in a low-pass's stopband


def frame_size(fs: float) -> int:
    return 2 * max(16, round(FRAME_MS * fs / 2000))


def min_samples(fs: float) -> int:
    """The fewest samples that a spectrum can be estimated from."""
    return (MIN_FRAMES + 1) * frame_size(fs) // 2


def quiet_spectrum(x: Tensor, fs: float) -> Tensor:
    """(batch, time) -> (batch, bins): the log power of the frames that are quiet in all bands.

    The bins are those of `frame_size(fs)` samples, without the first and the last.
    """
    floor = (1e-6 * (x.amax(dim=-1) - x.amin(dim=-1))).clamp(min=1e-15).square()
    power = frame_spectra(x, frame_size(fs))[..., 1:-1] + floor[:, None, None]
    frames = power.shape[1]
    bins = _bins(power)
    sampled = power[:, :: math.ceil(frames / FIRST_GUESS_FRAMES)].mT
    quantile = sampled.kthvalue(math.ceil(QUIET_QUANTILE * sampled.shape[-1])).values
    noise = quantile / -math.log(1 - QUIET_QUANTILE)  # a bin's power is exponentially distributed
    for _ in range(2):
        loudness = (power * _smoothed(-noise.log(), bins).exp()[:, None]).mean(dim=-1)
        limit = loudness.kthvalue(math.ceil(frames / 25), keepdim=True).values.clamp(min=1)
        weight = torch.sigmoid(10 * (limit - loudness))[..., None]
        noise = BIAS * (weight * power).sum(dim=1) / weight.sum(dim=1)
    return noise.log()


def without_distant_units(quiet: Tensor, fs: float) -> Tensor:
    """Cap a quiet spectrum's low bands by continuing the slope of its high ones."""
    stretch = max(1, FULL_FS / fs)
    hz = _bins(quiet) * fs / frame_size(fs) * stretch
    # The bands are found on the CPU, since indexing by a mask makes a GPU wait.
    bins = np.arange(1, len(hz) + 1, dtype=f"f{hz.dtype.itemsize}")
    on_cpu = bins * float(fs) / frame_size(fs) * float(stretch)
    bands = [
        slice(int((on_cpu < low).sum()), int((on_cpu <= high).sum()))
        for low, high in SLOPE_BANDS_HZ
    ]
    slopes = torch.stack([_spectral_slope(quiet[:, band], hz[band]) for band in bands], dim=-1)
    least = slopes.amin(dim=-1, keepdim=True)
    falling = PINK_SLOPE * (STEEP_SLOPE - least) / (STEEP_SLOPE - PINK_SLOPE)
    slope = torch.minimum((least - FLAT_SLOPE) / (1 - FLAT_SLOPE), falling)
    bend = (slopes[:, 1:2] - slopes[:, :1] - 0.3).clamp(min=0)  # the knee of a low-pass
    slope = (slope - bend).clamp(0.0, PINK_SLOPE)
    anchor = _smoothed(quiet, hz.log() / 0.07)
    level = read_at(anchor, (DISTANT_UNITS_BELOW_HZ / hz[:1] - 1).expand(quiet.shape[0], 1))
    cap = level + slope * (DISTANT_UNITS_BELOW_HZ / hz).log()
    return torch.where(hz < DISTANT_UNITS_BELOW_HZ, torch.minimum(quiet, cap), quiet)


def colouring(log_power: Tensor) -> Tensor:
    """(batch, bins): the gain that gives white noise of variance 1 this spectrum."""
    smooth = _smoothed(log_power, _bins(log_power).log() / 0.07)
    lowest = smooth.amax(dim=-1, keepdim=True) - RANGE_DB / 10 * math.log(10)
    return (torch.maximum(smooth, lowest) / 2).exp()


def filtered(x: Tensor, gain: Tensor, exponent: int = 1) -> Tensor:
    """Apply a `colouring` with zero phase, or with an exponent of -1, undo it."""
    n = x.shape[-1]
    frame = 2 * (gain.shape[-1] + 1)
    size = 16 * frame  # chunks whose edges are discarded are quicker than one FFT
    edge = 2 * frame
    hop = size - 2 * edge
    bins = torch.arange(size // 2 + 1, dtype=x.dtype, device=x.device) * (frame / size) - 1
    response = read_at(gain, bins.expand(x.shape[0], -1)) ** exponent
    chunks = mirror(x, edge, edge + -n % hop).unfold(-1, size, hop)
    chunks = torch.fft.irfft(torch.fft.rfft(chunks).mul_(response[:, None]))
    return chunks[..., edge:-edge].flatten(1)[:, :n]


def _spectral_slope(log_power: Tensor, hz: Tensor) -> Tensor:
    """How steeply the power falls, by least squares on log axes."""
    octaves = hz.log() - hz.log().mean()
    return -(log_power * octaves).sum(dim=-1) / octaves.square().sum()


def _smoothed(values: Tensor, places: Tensor) -> Tensor:
    """Average neighbouring bins under a Gaussian whose SD is one unit of `places`."""
    weights = (-0.5 * (places[:, None] - places).square()).clamp(min=-30).softmax(dim=-1)
    return (values[:, None] * weights).sum(dim=-1)


def _bins(spectrum: Tensor) -> Tensor:
    return torch.arange(1, spectrum.shape[-1] + 1, dtype=spectrum.dtype, device=spectrum.device)
