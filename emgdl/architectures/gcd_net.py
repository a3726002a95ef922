"""A small network that corrects `gcd`'s estimate of a signal.

Its learnt filter bank and dilated convolutions follow Conv-TasNet (Luo and Mesgarani, 2019). Each
layer is scaled and shifted by a code of the noise (Perez et al., 2018).
"""

import math
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional as F

from emgdl.dsp.frames import mirror
from emgdl.utils.devices import without_autocast

# Stored weights depend on all of these. Frequencies are in cycles per sample.
FILTER = 32
STRIDE = 8
BANDS = 20  # evenly spaced in the log of the frequency
LOWEST = 1 / 1000  # below this, drift passes unchanged
DRIFT_BELOW = 1 / 300
FRAME = 128
FRAME_BANDS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 31, 38, 46, 55, 64)  # edges, in bins
LEVELS = (0.05, 0.2, 0.5, 0.9)
MARGIN = 256
CODE = 48
FLOOR = 1e-7


class GcdNet(nn.Module):
    """From a noisy (batch, time) signal and `gcd`'s estimate of it to a better estimate.

    One filter for the whole signal, and then gains for each step of a
    learnt filter bank, take more noise from it, and restore what `gcd` took for noise.

    Args:
        channels: The number of filters, and the width of each layer. It must be even.
        dilations: One for each residual convolution.
    """

    def __init__(
        self,
        *,
        channels: Annotated[int, Field(gt=0, multiple_of=2)] = 48,
        dilations: tuple[PositiveInt, ...] = (1, 2, 4, 1, 8, 1),
    ) -> None:
        super().__init__()
        self.channels = channels
        self.dilations = dilations
        statistics = 2 * BANDS + len(LEVELS) * (len(FRAME_BANDS) - 1)
        self.code = nn.Sequential(
            nn.Linear(statistics, 96), nn.SiLU(), nn.Linear(96, CODE), nn.SiLU()
        )
        self.band_gains = _from_zero(nn.Linear(CODE, 2 * BANDS))
        self.analysis = nn.Parameter(_fourier_basis(channels))
        self.synthesis = nn.Parameter(_fourier_basis(channels) * (2 * STRIDE / channels))
        self.scales = _from_zero(nn.Linear(CODE, channels + 1))
        self.first = nn.Linear(5 * channels // 2, channels)
        self.layers = nn.ModuleList(_Layer(channels, dilation) for dilation in dilations)
        self.last = _from_zero(nn.Linear(channels, 3 * channels))

    def hidden_matrices(self) -> list[nn.Parameter]:
        """Those for Muon, which leaves out the layers that start at zero."""
        matrices = ((name, own) for name, own in self.named_parameters() if own.ndim > 1)
        return [
            own for name, own in matrices if name.startswith(("code", "first")) or "conv" in name
        ]

    def forward(self, noisy: Tensor, estimate: Tensor) -> Tensor:
        samples = noisy.shape[-1]
        size = FRAME * next_fast_len(math.ceil((samples + 2 * MARGIN) / FRAME), real=True)
        parts = torch.stack([estimate, noisy - estimate], dim=1)  # kept and removed
        spectra = torch.fft.rfft(mirror(parts, MARGIN, size - samples - MARGIN), norm="ortho")
        frequency = torch.fft.rfftfreq(size, dtype=noisy.dtype, device=noisy.device)
        bands = _bands(frequency)
        without_drift = 1 - (-((frequency / DRIFT_BELOW) ** 4)).exp()
        signal = torch.fft.irfft(_sum_of_parts(spectra) * without_drift, norm="ortho")[:, 0]
        rms = signal.square().mean(dim=-1, keepdim=True).sqrt()
        signal = signal / (rms + 1e-12)
        spectra = spectra / (rms[..., None] + 1e-12)
        code = self._noise_code(signal, spectra, bands)

        taken, restored = self.band_gains(code).to(signal.dtype).chunk(2, dim=-1)
        gains = torch.stack([-(2 * taken - 4).sigmoid(), (2 * restored - 1).sigmoid()], dim=1)
        change = _sum_of_parts(spectra * (gains @ bands).to(signal.dtype))
        fast = torch.cat([spectra[:, :1] + change, spectra[:, 1:]], dim=1) * without_drift
        filtered, noise = torch.fft.irfft(fast, norm="ortho").unbind(dim=1)
        change = torch.fft.irfft(change, norm="ortho")[:, 0]
        change = change + self._local_change(signal, filtered, noise, code)
        return estimate + rms * change[:, MARGIN : MARGIN + samples]

    def _noise_code(self, signal: Tensor, spectra: Tensor, bands: Tensor) -> Tensor:
        with without_autocast(signal.device):
            power = torch.view_as_real(spectra).square().sum(dim=-1) @ bands.T
        power = power / bands.sum(dim=-1).clamp(min=1)
        logs = (torch.cat([power.flatten(1), _quiet_power(signal)], dim=-1) + FLOOR).log()
        return self.code(logs / 4 + 0.5).to(signal.dtype)

    def _local_change(
        self, signal: Tensor, filtered: Tensor, noise: Tensor, code: Tensor
    ) -> Tensor:
        """It works in units of the `noise` that gcd removed, so a clean signal hardly changes."""
        with torch.no_grad():
            frames = noise.unfold(-1, FILTER, FILTER) @ self.analysis
            power = frames.to(signal.dtype).square().mean(dim=1, keepdim=True)
            level = (power + 0.1 * power.mean(dim=-1, keepdim=True) + 1e-8).sqrt()
        scales = self.scales(code).to(signal.dtype)[:, None]
        level = level * (scales[..., 1:] + scales[..., :1]).exp()  # (batch, 1, channels)
        analysis = self.analysis / level
        kept = filtered.unfold(-1, FILTER, STRIDE) @ analysis  # (batch, steps, channels)
        removed = (signal - filtered).unfold(-1, FILTER, STRIDE) @ analysis
        bounded = kept * (1 + kept.square() / 4).rsqrt()
        cosines, sines = (kept + removed).square().chunk(2, dim=-1)
        x = self.first(torch.cat([bounded, removed, (cosines + sines + 0.5).log()], dim=-1))
        for layer in self.layers:
            x = layer(x, code)
        gain, restored, offset = self.last(x).chunk(3, dim=-1)
        change = torch.addcmul(offset, gain, bounded).addcmul(restored, removed)
        frames = (change @ (level.mT * self.synthesis.T / 4)).to(signal.dtype)
        parts = frames.unflatten(-1, (-1, STRIDE)).unbind(dim=2)
        shifted = [F.pad(part, (0, 0, k, len(parts) - 1 - k)) for k, part in enumerate(parts)]
        return sum(shifted[1:], shifted[0]).flatten(1)


class _Layer(nn.Module):
    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self.conv = nn.Conv1d(channels, channels, 3, dilation=dilation, bias=False)
        self.film = _from_zero(nn.Linear(CODE, 2 * channels))

    def forward(self, x: Tensor, code: Tensor) -> Tensor:
        scale, shift = self.film(code)[:, None].chunk(2, dim=-1)
        step = self.conv.dilation[0]
        # The 2-D kernel takes channels last, which is twice as fast on a CPU.
        weight = self.conv.weight[:, :, None]
        y = F.conv2d(x[:, None].permute(0, 3, 1, 2), weight, None, 1, (0, step), (1, step))
        return x + torch.addcmul(shift, y[:, :, 0].mT, 1 + scale).relu_()


def _sum_of_parts(spectra: Tensor) -> Tensor:
    """(batch, 2, bins) -> (batch, 1, bins). ONNX can slice a complex tensor, but not index it."""
    return spectra[:, :1] + spectra[:, 1:]


def _from_zero(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _fourier_basis(count: int) -> Tensor:
    """(FILTER, count) windowed cosines and sines, which lie closer at low frequencies."""
    time = torch.arange(FILTER) - (FILTER - 1) / 2
    order = torch.arange(count)
    frequency = 0.5 * ((order % (count // 2) + 0.5) / (count // 2)) ** 1.5
    waves = (2 * math.pi * time[:, None] * frequency - math.pi / 2 * (order // (count // 2))).cos()
    return waves * (math.pi * time / FILTER).cos()[:, None] / math.sqrt(FILTER / 4)


def _bands(frequency: Tensor) -> Tensor:
    """(BANDS, frequencies) triangles, which sum to 1 above the lowest."""
    place = (frequency.clamp(min=1e-9) / LOWEST).log() * ((BANDS - 1) / math.log(0.5 / LOWEST))
    middles = torch.arange(BANDS, dtype=frequency.dtype, device=frequency.device)
    return (1 - (place - middles[:, None]).abs()).clamp(min=0)


def _quiet_power(signal: Tensor) -> Tensor:
    """Quantiles over time of each band's power. The low ones show the steady noise."""
    window = torch.hann_window(FRAME, dtype=signal.dtype, device=signal.device)
    spectra = torch.fft.rfft(signal.unflatten(-1, (-1, FRAME)) * window, norm="ortho")
    power = torch.view_as_real(spectra).square().sum(dim=-1)
    edges = pairwise(FRAME_BANDS)
    ordered = torch.stack([power[..., a:b].mean(dim=-1) for a, b in edges], dim=1).sort().values
    ranks = [round(level * (ordered.shape[-1] - 1)) for level in LEVELS]
    return torch.stack([ordered[..., rank] for rank in ranks], dim=-1).flatten(1)
