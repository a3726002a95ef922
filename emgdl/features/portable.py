"""A few measures of a whole recording that are comparable between laboratories."""

import math

import torch
from pydantic import PositiveFloat
from torch import Tensor

from emgdl.dsp.filters import butterworth
from emgdl.dsp.statistics import crossing_rate, quantiles, ratio
from emgdl.features.base import FeatureSet
from emgdl.features.modulation import Modulation
from emgdl.features.templates import Templates

# Checkpoints and files of normal values hold these, so their order and definitions are fixed.
MEASURES = {
    "area_mv_ms": "area of the larger potentials (mV·ms)",
    "peak_mv": "height of the peaks (mV)",
    "path_per_amplitude": "path of a potential over its amplitude",
    "crossings_per_s": "zero crossings per second",
    "mean_frequency_hz": "mean frequency (Hz)",
    "slope_frequency_hz": "mean frequency of the slope (Hz)",
    "slow_modulation": "fluctuation of the activity at 0.5 to 4 Hz",
    "level_mv": "mean rectified level (mV)",
    "fast_modulation": "fluctuation of the activity at 8 to 80 Hz",
}
DIAGNOSTIC = slice(0, 7)  # what disease changes
SIZE_AND_SHAPE = list(MEASURES)[:6]  # those of them that a varying effort does not change
GAIN_FREE = slice(4, 7)  # those of them that neither gain nor effort changes much
SETTING = slice(7, 9)  # gain and effort, in which laboratories differ most

FRAME_S = 2
BAND_HZ = 1600  # every amplifier passes this much
CARRIERS_HZ = (360, 720, 1440)
SLOW = ["0.5_to_4"]
FAST = ["8_to_12", "17_to_25", "25_to_40", "40_to_80"]
FLOOR = 1e-6


class Portable(FeatureSet):
    """The logs of nine measures of size, shape and steadiness, averaged over frames of 2 s.

    A pipeline measures them once on the whole cleaned record, and all its windows share them.

    Args:
        fs: The sampling rate in Hz.
    """

    min_samples = 16
    whole_signal = True

    def __init__(self, *, fs: PositiveFloat) -> None:
        super().__init__()
        self.fs = fs
        self.names = [f"log_{name}" for name in MEASURES]
        self.templates = Templates(fs=fs)
        self.modulation = Modulation(fs=fs)

    def measure(self, x: Tensor) -> Tensor:
        count = max(1, round(x.shape[-1] / (FRAME_S * self.fs)))
        size = x.shape[-1] // count
        table = self._of_frames(x[:, : count * size].reshape(-1, size))
        return table.unflatten(0, (-1, count)).nanmean(dim=1).nan_to_num()

    def _of_frames(self, x: Tensor) -> Tensor:
        rhythms = dict(zip(self.modulation.names, self.modulation(x).T, strict=True))
        band = _common_band(x, self.fs)
        logs = size_and_shape(x, self.templates, band) | {
            "slow_modulation": _mean_over_carriers(rhythms, SLOW),
            "level_mv": _log(band.abs().mean(dim=-1)),
            "fast_modulation": _mean_over_carriers(rhythms, FAST),
        }
        return torch.stack([logs[name] for name in MEASURES], dim=-1)


def size_and_shape(
    x: Tensor, templates: Templates, band: Tensor | None = None
) -> dict[str, Tensor]:
    """The logs of SIZE_AND_SHAPE in each row. Two of them are NaN in a row without potentials."""
    fs = templates.fs
    band = _common_band(x, fs) if band is None else band
    shapes = dict(zip(templates.names, templates(x).T, strict=True))
    path = shapes["log_path_per_amplitude_p50"]
    has_potentials = path != 0
    return {
        "area_mv_ms": shapes["log_area_mv_ms_p90"].where(has_potentials, torch.nan),
        "peak_mv": _log(quantiles(x.abs(), (0.99,))[:, 0]),
        "path_per_amplitude": path.where(has_potentials, torch.nan),
        "crossings_per_s": _log(crossing_rate(x) * fs),
        "mean_frequency_hz": _log(_mean_frequency_hz(band, fs)),
        "slope_frequency_hz": _log(_mean_frequency_hz(band.diff(), fs)),
    }


def _common_band(x: Tensor, fs: float) -> Tensor:
    return butterworth(x, fs, cutoff_hz=min(BAND_HZ, 0.4 * fs), kind="lowpass")


def _mean_frequency_hz(x: Tensor, fs: float) -> Tensor:
    """That of the sine whose mean slope is as large, relative to its mean size."""
    return ratio(x.diff().abs().mean(dim=-1), x.abs().mean(dim=-1)) * fs / (2 * math.pi)


def _log(x: Tensor) -> Tensor:
    return (x + FLOOR).log()


def _mean_over_carriers(rhythms: dict[str, Tensor], bands: list[str]) -> Tensor:
    columns = [rhythms[f"{hz}hz_at_{band}hz"] for hz in CARRIERS_HZ for band in bands]
    return torch.stack(columns).mean(dim=0)
