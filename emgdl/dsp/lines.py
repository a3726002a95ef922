"""Removing steady lines, such as mains hum and its harmonics, at unknown frequencies."""

import math

import torch
from scipy import fft
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.fourier import filtered
from emgdl.dsp.frames import mirror
from emgdl.dsp.statistics import ratio, read_at
from emgdl.utils.devices import on_host

WINDOW_S = 3
MIN_DURATION_S = 0.25
# A line is compared with the tallest peak this near, on its lower side. A unit that fires very
# regularly makes lines too, but those have similar lines nearby on both sides.
NEAR_HZ = 8
FAR_HZ = 38
BAND_HZ = 2
LINE_RATIOS = (2.0, 4.0)  # its power over that peak's, from no removal to full removal
MIN_POWER_SHARE = 1e-4  # of the whole power
LINE_HALF_WIDTH_HZ = 1.5
WEIGHTED_STEPS = 2
BURST_MS = 8


def remove_lines(x: Tensor, fs: float, negligible: float = 0) -> Tensor:
    """(batch, time) without its steady lines.

    A row is returned as it is if it has none, or if they hold under this share of its power.
    """
    n = x.shape[-1]
    if n < max(64, MIN_DURATION_S * fs):
        return x
    window = min(round(WINDOW_S * fs), n // 2) // 4 * 4
    power = frame_spectra(x, window).mean(dim=1)
    share = _line_share(power, fs / window)
    if negligible:
        share = share * ((share * power).sum(-1, True) > negligible * power.sum(-1, True))
    if not on_host(x):
        return x - _estimated_lines(x, share, window, fs)
    rows = share.amax(dim=-1).nonzero()[:, 0]
    if not len(rows):
        return x
    return x.index_add(0, rows, _estimated_lines(x[rows], share[rows], window, fs), alpha=-1)


def _estimated_lines(x: Tensor, share: Tensor, window: int, fs: float) -> Tensor:
    """The lines themselves, given their share of each bin of a spectrum of `window` samples."""
    n = x.shape[-1]
    size = fft.next_fast_len(n + window // 2, real=True)
    bins = torch.arange(size // 2 + 1, dtype=x.dtype, device=x.device) * (window / size)
    share = read_at(share, bins.expand(x.shape[0], -1))
    # Expectation-maximisation. Beyond the ends, and then under the potentials too, the estimate
    # of the lines replaces the signal. So they neither fade at the ends nor ring.
    lines = filtered(F.pad(x, (0, size - n)), share)
    for _ in range(WEIGHTED_STEPS):
        residual = x - lines[:, :n]
        lines[:, :n] += _quietness(residual, fs) * residual
        lines = filtered(lines, share)
    return lines[:, :n]


def frame_spectra(x: Tensor, window: int) -> Tensor:
    """(batch, time) -> (batch, frames, bins). White noise of variance 1 has power 1."""
    taper = torch.hann_window(window, dtype=x.dtype, device=x.device)
    spectra = torch.fft.rfft(x.unfold(-1, window, window // 2) * (taper / taper.norm()))
    real, imaginary = torch.view_as_real(spectra).square_().unbind(-1)
    return real + imaginary


def _line_share(power: Tensor, bin_hz: float) -> Tensor:
    """(batch, bins): the share of each bin's power that belongs to a line."""
    half_width = math.ceil(LINE_HALF_WIDTH_HZ / bin_hz) + 1
    total = power.sum(dim=-1, keepdim=True)
    remaining = power
    for _ in range(2):  # a line between two others is found once those are removed
        peak, floor = _surroundings(remaining, bin_hz)
        found = _ramp(ratio(remaining, peak), *LINE_RATIOS)
        found *= _ramp(ratio(remaining, total), MIN_POWER_SHARE, 2 * MIN_POWER_SHARE)
        found = F.max_pool1d(found, 2 * half_width + 1, 1, half_width)
        remaining = remaining.lerp(torch.minimum(remaining, 1.5 * floor), found)
    return ratio(power - remaining, power)


def _surroundings(power: Tensor, bin_hz: float) -> tuple[Tensor, Tensor]:
    """The tallest peak and the mean power near each bin, on whichever side they are lower."""
    band = max(1, round(BAND_HZ / bin_hz))
    near = max(3, round(NEAR_HZ / (band * bin_hz)))
    far = max(near + 2, round(FAR_HZ / (band * bin_hz)))
    bands = mirror(power, far * band, far * band + -power.shape[-1] % band)
    bands = bands.unflatten(-1, (-1, band))
    peaks = F.max_pool1d(bands.amax(dim=-1), far - near + 1, 1)
    means = F.avg_pool1d(bands.mean(dim=-1), far - near + 1, 1)
    below = slice(0, -(far + near))
    above = slice(far + near, None)
    # The firing rates themselves have no similar line below them, so there the higher side is used.
    lower, higher = torch.stack([peaks[:, below], peaks[:, above]]).aminmax(dim=0)
    peak = torch.cat([higher[:, :far], lower[:, far:]], dim=-1)
    peak[:, :near] = torch.inf  # a wandering baseline is not a line
    floor = torch.minimum(means[:, below], means[:, above])
    peak, floor = torch.stack([peak, floor]).repeat_interleave(band, -1)[..., : power.shape[-1]]
    return peak, floor


def _ramp(x: Tensor, low: float, high: float) -> Tensor:
    return ((x - low) / (high - low)).clamp(0, 1)


def _quietness(x: Tensor, fs: float) -> Tensor:
    """Near 1 between potentials, and near 0 under them."""
    burst_samples = max(1, round(BURST_MS * fs / 1000))
    energy = F.avg_pool1d(x.square(), burst_samples, ceil_mode=True)
    burst = ratio(energy, 4 * energy.median(dim=-1, keepdim=True).values)
    return (1 / (1 + burst.square())).repeat_interleave(burst_samples, dim=-1)[:, : x.shape[-1]]
