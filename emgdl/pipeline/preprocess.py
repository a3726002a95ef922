"""The settings of the filters and windows, and the filtering itself."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from emgdl.dsp.filters import butterworth, notch
from emgdl.errors import require
from emgdl.settings import FROM_YAML, defaults, defaults_from


@defaults_from("preprocess", defaults("preprocess", "standard"))
@dataclass(frozen=True, kw_only=True)
class Preprocess:
    """The filters and windows. The defaults are those of conf/preprocess/standard.yaml.

    Args:
        fs: Every recording is resampled to this rate, in Hz.
        bandwidth_hz: Everything above it is removed, by resampling to twice this rate first.
            "auto" is the bandwidth that all the training records have, and None sets no limit.
        highpass_hz: The cut-off of a Butterworth high-pass, or None.
        lowpass_hz: The cut-off of a Butterworth low-pass, or None.
        order: The order of both, which run forward and backward.
        mains_hz: 50, 60, or None for no notch.
        harmonics: The number of notches, counting the mains frequency itself.
        upright: Invert a signal whose steepest edges rise, so that its polarity does not matter.
        shift: Subtract the minimum, so that no value is negative.
        envelope_hz: After denoising, rectify and low-pass at this cut-off.
        common_lengths: While a record is denoised, lengthen it to the next of eight lengths an
            octave, so that records of similar lengths make one batch.
        window_s: The length of the windows that a model classifies.
        hop_s: The step between windows. With None they do not overlap.
        decimation: Split each window's samples into this many interleaved windows.
    """

    fs: PositiveFloat = FROM_YAML
    bandwidth_hz: PositiveFloat | Literal["auto"] | None = FROM_YAML
    highpass_hz: PositiveFloat | None = FROM_YAML
    lowpass_hz: PositiveFloat | None = FROM_YAML
    order: PositiveInt = FROM_YAML
    mains_hz: Literal[50, 60] | None = FROM_YAML
    harmonics: PositiveInt = FROM_YAML
    upright: bool = FROM_YAML
    shift: bool = FROM_YAML
    envelope_hz: PositiveFloat | None = FROM_YAML
    common_lengths: bool = FROM_YAML
    window_s: PositiveFloat = FROM_YAML
    hop_s: PositiveFloat | None = FROM_YAML
    decimation: PositiveInt = FROM_YAML

    def __post_init__(self) -> None:
        for name in ("highpass_hz", "lowpass_hz", "envelope_hz"):
            require(
                (getattr(self, name) or 0) < self.fs / 2,
                f"preprocess.{name} must be below half of preprocess.fs={self.fs:g}. Lower it.",
            )
        require(
            (self.highpass_hz or 0) < self.passband_hz,
            "preprocess.highpass_hz is not below preprocess.lowpass_hz and "
            "preprocess.bandwidth_hz, so nothing would pass.",
        )
        require(
            self.window_s * self.fs >= 8 * self.decimation and (self.hop_s or 1) * self.fs >= 1,
            "A window needs at least 8 samples, and a hop 1. Raise preprocess.window_s or hop_s.",
        )

    @property
    def limiting_fs(self) -> float:
        """The rate that holds `bandwidth_hz`, or infinity if that removes nothing."""
        if isinstance(self.bandwidth_hz, str | None) or 2 * self.bandwidth_hz >= self.fs:
            return math.inf
        return 2 * self.bandwidth_hz

    @property
    def passband_hz(self) -> float:
        return min(self.lowpass_hz or self.fs / 2, self.limiting_fs / 2)

    def filter(self, x: Tensor, fs: float) -> Tensor:
        band = partial(butterworth, fs=fs, order=self.order)
        if self.highpass_hz:
            require(
                self.highpass_hz < fs / 2,
                f"At {fs:g} Hz, a recording holds nothing above preprocess.highpass_hz.",
            )
            x = band(x, cutoff_hz=self.highpass_hz, kind="highpass")
        if self.lowpass_hz and self.lowpass_hz < fs / 2:
            x = band(x, cutoff_hz=self.lowpass_hz, kind="lowpass")
        if self.mains_hz:
            x = notch(x, fs, mains_hz=self.mains_hz, harmonics=self.harmonics)
        if self.upright:
            x = torch.where(x.diff().pow(3).sum(dim=-1, keepdim=True) > 0, -x, x)
        return x - x.amin(dim=-1, keepdim=True) if self.shift else x
