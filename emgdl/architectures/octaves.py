"""Fixed statistics of a window's octave bands, which a network reads beside its own layers."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.utils.devices import without_autocast

LEVELS = 7  # at 8 kHz, the bands start at 2,000, 1,000, ... and 31 Hz
HALF_BAND_TAPS = {1: 150 / 512, 3: -25 / 512, 5: 3 / 512}  # by offset; the middle one is 0.5
STATISTICS = 4
ENVELOPE_LEVEL = 5  # envelopes are taken at that level's rate, which is 250 Hz at 8 kHz
# Slower rhythms are left out, since the patient's effort decides them.
RHYTHM_EDGES = [hz / 250 for hz in (7, 11, 16, 24, 40, 70, 125)]  # in cycles per sample
TREND_SAMPLES = 31
MIN_SAMPLES = 1 << (LEVELS + 1)


class OctaveStatistics(nn.Module):
    """(batch, time) windows with an RMS of 1 -> (batch, `width`) logs.

    They say how large and how peaked each band is. For five bands, they also give the spectrum of
    the envelope, which shows how the units fire. Amplifiers differ in the top band, so it is
    left out.
    """

    width = LEVELS * STATISTICS + ENVELOPE_LEVEL * (len(RHYTHM_EDGES) - 1)
    waves: Tensor
    averages: Tensor

    def __init__(self, samples: int) -> None:
        super().__init__()
        self.padding = max(0, MIN_SAMPLES - samples)
        self.points = (samples + self.padding) >> ENVELOPE_LEVEL
        # A matrix does the Fourier transform, as not every exported format has one.
        frequencies = torch.arange(self.points // 2 + 1) / self.points
        angles = 2 * math.pi * torch.arange(self.points)[:, None] * frequencies
        waves = torch.stack([angles.cos(), angles.sin()]) / math.sqrt(self.points)
        edges = torch.tensor(RHYTHM_EDGES) - 1e-6
        inside = ((frequencies[:, None] >= edges[:-1]) & (frequencies[:, None] < edges[1:])).float()
        self.register_buffer("waves", waves, persistent=False)
        self.register_buffer("averages", inside / inside.sum(dim=0).clamp(min=1), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        with without_autocast(x.device):
            x = F.pad(x.to(self.waves), (0, self.padding))
            bands = octave_bands(x)
            columns = [_statistics(band) for band in bands[1:]]
            return torch.cat([*columns, self._rhythms(bands)], dim=-1)

    def _rhythms(self, bands: list[Tensor]) -> Tensor:
        envelopes = [
            F.avg_pool1d(bands[level].abs()[:, None], 1 << (ENVELOPE_LEVEL - level))
            for level in range(1, ENVELOPE_LEVEL + 1)
        ]
        envelope = torch.cat([part[..., : self.points] for part in envelopes], dim=1)
        envelope = envelope / (envelope.mean(dim=-1, keepdim=True) + 1e-4)
        trend = F.avg_pool1d(
            F.pad(envelope, (TREND_SAMPLES // 2,) * 2, mode="replicate"), TREND_SAMPLES, 1
        )
        relative = envelope / (trend + 0.05) - 1
        power = (relative @ self.waves[0]).square() + (relative @ self.waves[1]).square()
        return (power @ self.averages + 1e-3).log().flatten(1)


def octave_bands(x: Tensor) -> list[Tensor]:
    """A Laplacian pyramid: LEVELS bands, each at half the rate of the last, and the remainder."""
    bands = []
    margin = max(HALF_BAND_TAPS)
    for _ in range(LEVELS):
        wide = F.pad(x, (margin, margin))
        end = margin + x.shape[-1]
        low = x / 2
        for k, tap in HALF_BAND_TAPS.items():
            low = low + tap * (wide[:, margin - k : end - k] + wide[:, margin + k : end + k])
        bands.append(x - low)
        x = low[:, ::2]
    return [*bands, x]


def _statistics(band: Tensor) -> Tensor:
    size = band.abs()
    level = size.mean(dim=-1, keepdim=True) + 1e-4
    size = size / level
    power = size * size
    moments = torch.stack([power.mean(dim=-1), (power * power).mean(dim=-1)], dim=-1)
    typical = (size + 0.1).log().mean(dim=-1, keepdim=True)
    return torch.cat([level.log(), (moments + 1e-3).log(), typical], dim=-1)
