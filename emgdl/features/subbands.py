"""Statistics of wavelet sub-bands."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from emgdl.dsp.frames import mirror
from emgdl.dsp.statistics import crossing_rate, quantiles, ratio, rms, standard_moment
from emgdl.dsp.tqwt import min_length, tqwt
from emgdl.dsp.wavelets import band_names, check_wavelet, wavedec
from emgdl.features.base import FeatureSet

Levels = Annotated[int, Field(ge=1, le=30)]
LOG_FLOOR = 1e-6  # a nanovolt
MODE_BINS = 64


def _names(bands: list[str], statistics: str) -> list[str]:
    return [f"{band}_{name}" for band in bands for name in statistics.split()]


class Multiscale(FeatureSet):
    """The spread and spikiness of the signal, its difference and its sub-bands.

    Args:
        wavelet: A name from PyWavelets, such as "db4".
        levels: The depth of the decomposition.
    """

    def __init__(self, *, wavelet: str, levels: Levels) -> None:
        super().__init__()
        self.wavelet = check_wavelet(wavelet)
        self.levels = levels
        statistics = "log_q25 log_q50 log_q90 log_q99 log_sd log_kurtosis crossing_rate"
        self.names = _names(["signal", "difference", *band_names(levels)], statistics)

    def measure(self, x: Tensor) -> Tensor:
        columns = []
        for band in [x, x.diff(), *wavedec(x, self.wavelet, self.levels)]:
            moments = torch.stack(
                [band.std(dim=-1, correction=0), standard_moment(band, 4)], dim=-1
            )
            sizes = torch.cat([quantiles(band.abs(), (0.25, 0.5, 0.9, 0.99)), moments], dim=-1)
            columns += [(sizes + LOG_FLOOR).log(), crossing_rate(band)[:, None]]
        return torch.cat(columns, dim=-1)


class Dwt(FeatureSet):
    """The features of Kehri and Awale (2018). Entropy is Shannon's, of the energy's shares.

    Args:
        wavelet: A name from PyWavelets, such as "db4".
        levels: The depth of the decomposition.
    """

    def __init__(self, *, wavelet: str, levels: Levels) -> None:
        super().__init__()
        self.wavelet = check_wavelet(wavelet)
        self.levels = levels
        self.names = _names(band_names(levels), "mean sd rms energy entropy")

    def measure(self, x: Tensor) -> Tensor:
        columns = []
        for band in wavedec(x, self.wavelet, self.levels):
            energy = band.square().sum(dim=-1)
            entropy = torch.special.entr(ratio(band.square(), energy[:, None])).sum(dim=-1)
            columns += [
                band.mean(dim=-1),
                band.std(dim=-1, correction=0),
                rms(band),
                energy,
                entropy,
            ]
        return torch.stack(columns, dim=-1)


class Tqwt(FeatureSet):
    """The features of Abdel-Maboud et al. (2023).

    The mode is the middle of a histogram's fullest bin. The ratio is of the mean absolute value to
    that of the next sub-band, or for the last, of the one before.

    Args:
        q: The Q-factor of the transform.
        redundancy: Its oversampling.
        levels: Its depth.
    """

    def __init__(
        self,
        *,
        q: Annotated[float, Field(ge=1)],
        redundancy: Annotated[float, Field(gt=1)],
        levels: Levels,
    ) -> None:
        super().__init__()
        self.q = q
        self.redundancy = redundancy
        self.levels = levels
        self.min_samples = min_length(q, redundancy, levels)
        bands = [f"band{k + 1}" for k in range(levels + 1)]
        self.names = _names(bands, "mav iqr kurtosis sd mode skewness ratio")

    def measure(self, x: Tensor) -> Tensor:
        even = mirror(x, 0, x.shape[-1] % 2)
        bands = tqwt(even, q=self.q, redundancy=self.redundancy, levels=self.levels)
        sizes = [band.abs().mean(dim=-1) for band in bands]
        columns = []
        for band, size, neighbour in zip(bands, sizes, [*sizes[1:], sizes[-2]], strict=True):
            columns += [
                size,
                quantiles(band, (0.25, 0.75)).diff()[:, 0],
                standard_moment(band, 4),
                band.std(dim=-1, correction=0),
                _mode(band),
                standard_moment(band, 3),
                ratio(size, neighbour),
            ]
        return torch.stack(columns, dim=-1)


def _mode(x: Tensor) -> Tensor:
    low = x.amin(dim=-1, keepdim=True)
    width = (x.amax(dim=-1, keepdim=True) - low) / MODE_BINS
    bins = ratio(x - low, width).long().clamp(0, MODE_BINS - 1)
    counts = x.new_zeros(x.shape[0], MODE_BINS).scatter_add_(-1, bins, torch.ones_like(x))
    return (low + width * (counts.argmax(dim=-1, keepdim=True) + 0.5))[:, 0]
