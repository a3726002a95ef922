"""Statistics of a window's band envelopes, after the sound textures of McDermott and Simoncelli."""

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.bands import LOWEST_HZ, SPACING_OCTAVES, band_power, pooling_for
from emgdl.dsp.statistics import sorted_values

# Stored weights depend on all of these.
BANDS = 12
ENVELOPE_HZ = 1000
QUANTILES = (0.1, 0.5, 0.9, 0.99)
COMPRESSION = 0.3  # the power to which the envelopes are raised
SLOWEST_HZ = 5  # slower fluctuations come from the patient's effort
RHYTHMS_HZ = (8, 16, 32, 64, 128, 256)  # the middles of octaves
BAND_DISTANCES = (2, 4, 6)
POWER_FLOOR = 1e-5  # of a window whose SD is 1
MIN_SAMPLES = 64
STATISTICS = 169


def texture_names() -> list[str]:
    bands = [f"{LOWEST_HZ * 2 ** (SPACING_OCTAVES * k):.0f}hz" for k in range(BANDS)]
    each = ["log_rms", *(f"log_quantile_{level}" for level in QUANTILES)]
    each += [*(f"log_rhythm_{hz}hz" for hz in RHYTHMS_HZ), "skew"]
    pairs = [pair for d in BAND_DISTANCES for pair in zip(bands, bands[d:], strict=False)]
    return [
        "log_sd_mv",
        *(f"{band}_{name}" for band in bands for name in each),
        *(f"{low}_{high}_correlation" for low, high in pairs),
    ]


def texture(x: Tensor, fs: float) -> Tensor:
    """(batch, time) in mV -> (batch, STATISTICS). Only the first column depends on the gain."""
    x = x - x.mean(dim=-1, keepdim=True)
    sd = x.square().mean(dim=-1, keepdim=True).sqrt() + 1e-6
    power = band_power(x / sd, fs, BANDS, ENVELOPE_HZ) + POWER_FLOOR
    mean = power.mean(dim=-1, keepdim=True)
    log_power = (power / mean).log()
    ranks = [round(level * (int(power.shape[-1]) - 1)) for level in QUANTILES]
    ordered = sorted_values(log_power)
    quantiles = torch.stack([ordered[..., rank] for rank in ranks], dim=-1) / 2
    rate = fs / 2 / min(pooling_for(fs, ENVELOPE_HZ), int(x.shape[-1]) // 2)
    rhythms, scores = _fluctuations((log_power * (COMPRESSION / 2)).exp(), rate)
    skew = (scores * scores * scores).mean(dim=-1, keepdim=True)
    by_band = torch.cat([mean.log() / 2, quantiles, rhythms, skew], dim=-1)
    correlations = [(scores[:, :-d] * scores[:, d:]).mean(dim=-1) for d in BAND_DISTANCES]
    return torch.cat([sd.log(), by_band.flatten(1), *correlations], dim=-1)


def _fluctuations(envelopes: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    """The log power of each rhythm, and the envelopes without their slow part, with an SD of 1."""
    steps = int(envelopes.shape[-1])
    size = 1 << (steps - 1).bit_length()
    relative = envelopes / envelopes.mean(dim=-1, keepdim=True) - 1
    hz = torch.arange(size // 2 + 1, dtype=relative.dtype, device=relative.device) * (rate / size)
    spectrum = torch.view_as_real(torch.fft.rfft(F.pad(relative, (0, size - steps))))
    squares = spectrum.square().flatten(-2)
    octaves = torch.stack([hz.repeat_interleave(2) / middle for middle in RHYTHMS_HZ], -1).square()
    inside = ((octaves >= 0.5) & (octaves < 2)).to(hz.dtype)
    rhythms = (squares @ inside * (2 / (size * steps)) + 1e-6).log()
    fast = torch.view_as_complex(spectrum * (hz >= SLOWEST_HZ)[:, None])
    fast = torch.fft.irfft(fast, size)[..., :steps]
    return rhythms, fast / (fast.square().mean(dim=-1, keepdim=True) + 1e-8).sqrt()
