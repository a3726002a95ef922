"""The power over time in Gaussian bands on a logarithmic frequency axis."""

import torch
from torch import Tensor
from torch.nn import functional as F

# Stored weights depend on these.
LOWEST_HZ = 40
SPACING_OCTAVES = 0.55
SD_OCTAVES = 0.42


def band_gains(hz: Tensor, bands: int) -> Tensor:
    """(bands, frequencies): each band's gain in amplitude."""
    centres = SPACING_OCTAVES * torch.arange(bands, dtype=hz.dtype, device=hz.device)
    octaves = (hz.clamp(min=1e-3) / LOWEST_HZ).log2() - centres[:, None]
    return (-0.5 * (octaves / SD_OCTAVES).square()).exp()


def pooling_for(fs: float, rate_hz: float) -> int:
    """How many samples of an analytic signal at fs / 2 make one step at about `rate_hz`."""
    return max(1, round(fs / 2 / rate_hz))


def band_power(x: Tensor, fs: float, bands: int, rate_hz: float) -> Tensor:
    """(batch, time) -> (batch, bands, steps): the squared envelopes, averaged to about `rate_hz`.

    The positive frequencies alone give the analytic signals, at half of the sampling rate.
    """
    samples = int(x.shape[-1])  # it is a tensor while TensorBoard traces the graph
    size = 1 << (samples - 1).bit_length()
    hz = torch.arange(size // 2, dtype=x.dtype, device=x.device) * (fs / size)
    spectrum = torch.view_as_real(torch.fft.rfft(F.pad(x, (0, size - samples))))
    filtered = spectrum[:, None, : size // 2] * band_gains(hz, bands)[..., None]
    analytic = torch.view_as_real(torch.fft.ifft(torch.view_as_complex(filtered)))
    pool = min(pooling_for(fs, rate_hz), samples // 2)
    steps = samples // 2 // pool
    squares = analytic[:, :, : steps * pool].flatten(2).square().unflatten(2, (steps, 2 * pool))
    return squares @ squares.new_full((2 * pool,), 1 / pool)
