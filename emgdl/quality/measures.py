"""Measures of a raw signal that say how clean it is, and whether it looks like needle EMG."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from emgdl.dsp import noise
from emgdl.dsp.filters import butterworth, notch, resample
from emgdl.dsp.frames import mirror
from emgdl.dsp.spectral import noise_level
from emgdl.dsp.statistics import quantiles, ratio, rms, standard_moment
from emgdl.io.reconcile import clipped_samples

FS = 4000  # all signals are judged in the same band
HIGHPASS_HZ = 20
FLAT_S = 0.02
NOISE_FS, NOISE_BANDS_HZ = 8000, ((450, 900), (900, 1800), (1800, 4000))
SLOW_HZ = 400  # below this, potentials outlast broad noise the longest
BEAT_S = 0.2  # an active motor unit fires at least once in this time; a heart does not


class Quality(NamedTuple):
    clipped: float  # share of the samples
    piled: float  # share in a heap near the extremes: clipping that was blurred or tilted
    flat: float  # share of the samples that lie in constant stretches
    hum: float  # share of the power at the mains frequency and its harmonics
    mains_hz: float
    noise_mv: float  # SD of the white noise floor
    rms_mv: float  # without drift and hum, as are the rest
    tonal: float  # share of the power in narrow lines
    spikiness: float  # the slope's median kurtosis per beat: 3 for Gaussian noise of any colour
    steadiness: float  # the low peaks over the high peaks, with one peak per beat
    slow_spikiness: float  # the last two again, below SLOW_HZ
    slow_steadiness: float
    sharpness: float  # RMS of the slope over that of the signal, in kHz
    noise_low_db: float  # the steady noise in each of NOISE_BANDS_HZ, against the whole signal
    noise_mid_db: float
    noise_high_db: float

    @property
    def noise_db(self) -> list[float]:
        return [self.noise_low_db, self.noise_mid_db, self.noise_high_db]


def assess(signal: Tensor, fs: float) -> Quality:
    raw = signal.cpu().numpy()
    changes = np.flatnonzero(np.diff(raw))
    runs = np.diff(changes, prepend=-1, append=len(raw) - 1)
    flat = runs[runs >= min(len(raw), max(8, FLAT_S * fs))].sum() / len(raw)

    x = resample(signal - signal.median(), max(fs, FS / 100), FS)
    x = mirror(x, 0, max(0, round(BEAT_S * FS) - len(x)))
    x = butterworth(x, FS, cutoff_hz=HIGHPASS_HZ, kind="highpass")
    quiet = {hz: notch(x, FS, mains_hz=hz, harmonics=10) for hz in (50, 60)}
    mains_hz = min(quiet, key=lambda hz: float(rms(quiet[hz])))
    lines, y = _line_power(x), quiet[mains_hz]
    near_mains = (torch.fft.rfftfreq(len(x), 1 / FS, device=x.device) + 2) % mains_hz < 4
    measures: list[Tensor | float] = [
        lines[near_mains].sum(),
        mains_hz,
        noise_level(signal[None]),
        rms(y),
        _line_power(y).sum(),
        *_spikiness_and_steadiness(y),
        *_spikiness_and_steadiness(butterworth(y, FS, cutoff_hz=SLOW_HZ, kind="lowpass")),
        ratio(rms(y.diff()), rms(y)) * FS / (2000 * torch.pi),
        *_noise_db(signal, fs, rms(y)),
    ]
    piled = max(_piled(raw), _tilted(raw))
    return Quality(clipped_samples(raw) / len(raw), piled, float(flat), *map(float, measures))


def describe(quality: Quality) -> dict[str, str]:
    mains = f" at {quality.mains_hz:g} Hz" if quality.hum >= 0.005 else ""
    return {
        "RMS": f"{1000 * quality.rms_mv:.1f} µV",
        "clipped": f"{quality.clipped:.2%}",
        "flat": f"{quality.flat:.1%}",
        "hum": f"{quality.hum:.0%} of power{mains}",
        "noise floor": f"{1000 * quality.noise_mv:.1f} µV",
    }


def _spikiness_and_steadiness(x: Tensor) -> tuple[Tensor, Tensor]:
    beats = x.unfold(-1, round(BEAT_S * FS), round(BEAT_S * FS))
    low, high = quantiles(beats.abs().amax(dim=-1), [0.3, 0.9])
    spikiness = standard_moment(beats.diff(), 4).median()  # which one artefact cannot raise
    return spikiness, ratio(low, high)


def _piled(raw: np.ndarray) -> float:
    """The excess of the outermost tenth of the range over the fifth inside it, on both sides."""
    low, middle, high = np.quantile(raw, [0.002, 0.5, 0.998])
    reaches = ((raw - middle) / (rail - middle) for rail in (low, high) if rail != middle)
    return float(sum(max(0, 2 * np.mean(r > 0.9) - np.mean(r > 0.7)) for r in reaches))


def _tilted(raw: np.ndarray) -> float:
    """The share in runs far from the baseline that have no noise: plateaus, bent by a high-pass."""
    if len(raw) < 100:
        return 0
    bend, size = np.abs(np.diff(raw, 2)), np.abs(raw - np.median(raw))[1:-1]
    smooth = ndimage.binary_opening(bend <= 0.15 * np.median(bend), np.ones(3))
    far = size > np.quantile(size, 0.75)
    by_chance = far.mean() * smooth[~far].mean()  # which is high in a coarsely quantised signal
    return float(max(0, np.mean(smooth & far) - by_chance))


def _noise_db(signal: Tensor, fs: float, whole_rms: Tensor) -> list[Tensor]:
    x = resample(signal - signal.median(), max(fs, NOISE_FS / 100), NOISE_FS)
    x = mirror(x, 0, max(0, noise.min_samples(NOISE_FS) - len(x)))
    power = noise.quiet_spectrum(x[None], NOISE_FS)[0].exp()
    hz = torch.fft.rfftfreq(noise.frame_size(NOISE_FS), 1 / NOISE_FS, device=x.device)[1:-1]
    bands = [(power * (hz >= low) * (hz < high)).mean() for low, high in NOISE_BANDS_HZ]
    return [10 * ratio(band, whole_rms.square()).clamp(1e-10, 1e10).log10() for band in bands]


def _line_power(x: Tensor) -> Tensor:
    """Each frequency's share of the power, where it stands far above its neighbourhood."""
    power = torch.fft.rfft(x * torch.hann_window(len(x), device=x.device)).abs().square()
    width = max(16, round(20 * len(x) / FS))  # 20 Hz
    blocks = mirror(power, 0, -len(power) % width).view(-1, width)
    floor = blocks.median(dim=-1).values.repeat_interleave(width)[: len(power)]
    return ratio(power * (power > 30 * floor), power.sum())
