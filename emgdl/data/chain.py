"""The way from a signal to a model's input. Training and prediction both take it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from emgdl.dsp.filters import butterworth, notch, resample
from emgdl.errors import require
from emgdl.features.base import Concatenation
from emgdl.settings import Settings, build, configure


@dataclass(frozen=True, kw_only=True)
class Preprocess:
    """conf/preprocess/standard.yaml explains each setting."""

    fs: PositiveFloat
    highpass_hz: PositiveFloat | None
    lowpass_hz: PositiveFloat | None
    order: PositiveInt
    mains_hz: Literal[50, 60] | None
    harmonics: PositiveInt
    shift: bool
    envelope_hz: PositiveFloat | None
    window_s: PositiveFloat
    hop_s: PositiveFloat | None
    decimation: PositiveInt

    def __post_init__(self) -> None:
        for name in ("highpass_hz", "lowpass_hz", "envelope_hz"):
            require(
                (getattr(self, name) or 0) < self.fs / 2,
                f"preprocess.{name} must be below half of preprocess.fs={self.fs:g}. Lower it.",
            )
        require(
            (self.highpass_hz or 0) < (self.lowpass_hz or self.fs),
            "preprocess.highpass_hz is not below preprocess.lowpass_hz, so nothing would pass.",
        )
        require(
            self.window_s * self.fs >= 8 * self.decimation and (self.hop_s or 1) * self.fs >= 1,
            "A window needs at least 8 samples, and a hop 1. Raise preprocess.window_s or hop_s.",
        )

    def filter(self, x: Tensor, fs: float) -> Tensor:
        if self.highpass_hz:
            require(
                self.highpass_hz < fs / 2,
                f"At {fs:g} Hz, a recording holds nothing above preprocess.highpass_hz.",
            )
            x = butterworth(x, fs, cutoff_hz=self.highpass_hz, kind="highpass", order=self.order)
        if self.lowpass_hz and self.lowpass_hz < fs / 2:
            x = butterworth(x, fs, cutoff_hz=self.lowpass_hz, kind="lowpass", order=self.order)
        if self.mains_hz:
            x = notch(x, fs, mains_hz=self.mains_hz, harmonics=self.harmonics)
        return x - x.amin(dim=-1, keepdim=True) if self.shift else x


class Chain:
    """Built from the plain `preprocess`, `denoise` and `features` settings of a run."""

    def __init__(self, settings: Settings) -> None:
        self.settings = {key: settings[key] for key in ("preprocess", "denoise", "features")}
        self.preprocess = configure("preprocess", Preprocess, settings["preprocess"])
        self.fs = self.preprocess.fs
        self.stride = self.preprocess.decimation
        self.window = round(self.preprocess.window_s * self.fs) // self.stride  # samples served
        self.reach = self.window * self.stride  # samples spanned
        self.denoisers = {self.fs: build("denoise", settings["denoise"], fs=self.fs)}
        sets = settings["features"]
        sets = {"features": sets} if "_target_" in sets else sets
        self.features = Concatenation(
            {k: build(f"features.{k}", part, fs=self.fs / self.stride) for k, part in sets.items()}
        )

    @torch.no_grad()
    def clean(self, x: Tensor, fs: float, *, denoise: bool = True) -> Tensor:
        """(batch, time) at `fs` -> filtered and denoised, at the chain's own rate."""
        rate = min(fs, self.fs)  # upsampling first would empty the band where noise is measured
        x = self.preprocess.filter(resample(x, fs, rate), rate)
        if denoise:
            if rate not in self.denoisers:
                self.denoisers[rate] = build("denoise", self.settings["denoise"], fs=rate)
            shape, x = x.shape, self.denoisers[rate].to(x.device).eval()(x)
            require(x.shape == shape, "The denoiser changed the signals' shape. It must keep it.")
        x = resample(x, rate, self.fs)
        if cutoff_hz := self.preprocess.envelope_hz:
            x = butterworth(x.abs(), self.fs, cutoff_hz=cutoff_hz, kind="lowpass")
        return x

    def starts(self, samples: int) -> np.ndarray:
        """The first sample of each window in a cleaned signal of this length."""
        hop = round(self.preprocess.hop_s * self.fs) if self.preprocess.hop_s else self.reach
        frames = np.arange(0, samples - self.reach + 1, hop)
        return (frames[:, None] + np.arange(self.stride)).ravel()

    def window_at(self, signal: Tensor, start: int) -> Tensor:
        return signal[start : start + self.reach : self.stride]

    @torch.no_grad()
    def measure(self, signal: Tensor) -> Tensor:
        """(windows, features) of one cleaned signal."""
        starts = self.starts(len(signal))
        self.features.to(signal.device).eval()
        parts = np.array_split(starts, max(1, min(len(starts), len(starts) * self.window >> 20)))
        return torch.cat([self.features(self.windows(signal, part)) for part in parts]).float()

    def windows(self, signal: Tensor, starts: np.ndarray) -> Tensor:
        return torch.stack([self.window_at(signal, start) for start in starts])
