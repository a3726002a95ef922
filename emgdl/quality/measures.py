"""Measures of a raw signal that say how clean it is, and whether it looks like needle EMG."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from emgdl.dsp import noise
from emgdl.dsp.filters import butterworth, notch
from emgdl.dsp.fourier import by_scipy, rfft
from emgdl.dsp.frames import mirror
from emgdl.dsp.held import has_constant_run, mask_at_length
from emgdl.dsp.spectral import noise_level
from emgdl.dsp.statistics import lower_median, quantiles, ratio, rms, standard_moment
from emgdl.io.reconcile import clipped_samples
from emgdl.quality.bandwidth import bandwidth_hz
from emgdl.quality.raw import FS, NOISE_FS, RawSignal
from emgdl.quality.recorder import outer_bands_db, step_of

HIGHPASS_HZ = 20
FLAT_S = 0.02
NOISE_BANDS_HZ = ((450, 900), (900, 1800), (1800, 4000))
SLOW_HZ = 400  # below this, potentials are the least masked by broadband noise
FIRING_PERIOD_S = 0.2  # an active motor unit fires at least once in this time; a heart does not
ENVELOPE_S = 0.03  # longer than a potential, and shorter than a change of amplitude
CLEARLY_SPIKY = 4


class Quality(NamedTuple):
    clipped: float  # share of the samples
    piled: float  # share concentrated near the extremes: clipping that was filtered later
    flat: float  # share of the samples that lie in constant stretches
    hum: float  # share of the power at the mains frequency and its harmonics
    mains_hz: float
    noise_mv: float  # SD of the white noise floor
    rms_mv: float  # this and those below are measured without drift and hum
    tonal: float  # share of the power in narrow lines
    spikiness: float  # the slope's median kurtosis per period: 3 for Gaussian noise of any colour
    steadiness: float  # the low peaks over the high peaks, with one peak per period
    slow_spikiness: float  # spikiness and steadiness below SLOW_HZ
    slow_steadiness: float
    even_spikiness: float  # the higher of the two spikinesses, with the amplitude made steady
    bandwidth_hz: float
    low_band_db: float  # the power below 70 Hz, against that of the middle bands
    top_band_db: float  # likewise above 1,100 Hz
    step_share: float  # the resolution over the RMS
    sharpness: float  # RMS of the slope over that of the signal, in kHz
    noise_low_db: float  # the steady noise in each of NOISE_BANDS_HZ, against the whole signal
    noise_mid_db: float
    noise_high_db: float

    @property
    def noise_db(self) -> list[float]:
        return [self.noise_low_db, self.noise_mid_db, self.noise_high_db]


def assess(signal: Tensor, fs: float) -> Quality:
    measures = Measures(RawSignal(signal.cpu().numpy(), fs))
    return Quality(*(float(getattr(measures, name)) for name in Quality._fields))


class Measures:
    """The values of `Quality`. Those that screening seldom needs are computed on demand.

    Held samples count only toward `flat`.
    """

    @by_scipy()
    def __init__(self, raw: RawSignal) -> None:
        self._raw = raw
        self.clipped = clipped_samples(raw.live) / len(raw.live)
        self.piled = max(_share_near_extremes(raw.ordered), _share_in_plateaus(raw))
        self.flat = max(_share_constant(raw), 1 - len(raw.live) / len(raw.samples))

        x = _at_least_a_period(raw.in_common_band)  # the notches need unbroken time
        x = butterworth(x, FS, cutoff_hz=HIGHPASS_HZ, kind="highpass")
        quiet = {hz: notch(x, FS, mains_hz=hz, harmonics=10) for hz in (50, 60)}
        self.mains_hz = min(quiet, key=lambda hz: float(rms(quiet[hz])))
        near_mains = (torch.fft.rfftfreq(len(x), 1 / FS) + 2) % self.mains_hz < 4
        self.hum = float((_line_power(x) * near_mains).sum())

        y = quiet[self.mains_hz]
        if len(raw.held_runs):
            live = mask_at_length(torch.from_numpy(raw.is_live), len(y))
            y = _at_least_a_period(y[live] if live.any() else y)
        self._filtered = y
        self.rms_mv = float(rms(y))
        self.tonal = float(_line_power(y).sum())
        self.spikiness, self.steadiness = _spikiness_and_steadiness(y)
        self.sharpness = float(ratio(rms(y.diff()), rms(y)) * FS / (2000 * torch.pi))
        self.bandwidth_hz = bandwidth_hz(y.numpy(), FS)
        self.low_band_db, self.top_band_db = outer_bands_db(y.numpy(), FS)
        self.step_share = step_of(raw.ordered) / max(self.rms_mv, 1e-12)
        self.noise_db = _noise_db(raw, rms(y))
        self.noise_low_db, self.noise_mid_db, self.noise_high_db = self.noise_db

    @property
    def noise_mv(self) -> float:
        return float(noise_level(torch.from_numpy(self._raw.live)[None]))

    @property
    def slow_spikiness(self) -> float:
        return self._in_slow_band[0]

    @property
    def slow_steadiness(self) -> float:
        return self._in_slow_band[1]

    @cached_property
    def even_spikiness(self) -> float:
        fast = _even_spikiness(self._filtered)
        return fast if fast > CLEARLY_SPIKY else max(fast, _even_spikiness(self._slow))

    @cached_property
    def _slow(self) -> Tensor:
        return butterworth(self._filtered, FS, cutoff_hz=SLOW_HZ, kind="lowpass")

    @cached_property
    def _in_slow_band(self) -> tuple[float, float]:
        return _spikiness_and_steadiness(self._slow)


def describe(quality: Quality) -> dict[str, str]:
    mains = f" at {quality.mains_hz:g} Hz" if quality.hum >= 0.005 else ""
    return {
        "RMS": f"{1000 * quality.rms_mv:.1f} µV",
        "clipped": f"{quality.clipped:.2%}",
        "flat": f"{quality.flat:.1%}",
        "hum": f"{quality.hum:.0%} of power{mains}",
        "noise floor": f"{1000 * quality.noise_mv:.1f} µV",
    }


def _at_least_a_period(x: Tensor) -> Tensor:
    return mirror(x, 0, max(0, round(FIRING_PERIOD_S * FS) - len(x)))


def _spikiness_and_steadiness(x: Tensor) -> tuple[float, float]:
    periods = x.unfold(-1, round(FIRING_PERIOD_S * FS), round(FIRING_PERIOD_S * FS))
    low, high = quantiles(periods.abs().amax(dim=-1), [0.3, 0.9])
    spikiness = standard_moment(periods.diff(), 4).median()  # which one artefact cannot raise
    return float(spikiness), float(ratio(low, high))


def _even_spikiness(x: Tensor) -> float:
    """Noise whose amplitude wavers has a high kurtosis, but not once it is divided by that."""
    slope = x.diff().double().numpy()
    size = round(ENVELOPE_S * FS) | 1
    power = uniform_filter1d(uniform_filter1d(np.square(slope), size), size)
    even = np.append(slope / np.sqrt(power.clip(min=1e-9 * power.max() + 1e-60)), 0)
    period = round(FIRING_PERIOD_S * FS)
    return float(standard_moment(torch.from_numpy(even).unfold(-1, period, period), 4).median())


def _share_constant(raw: RawSignal) -> float:
    n = len(raw.samples)
    shortest = min(n, max(8, FLAT_S * raw.fs))
    if n > 1 and not has_constant_run(raw.samples, int(shortest)):
        return 0
    runs = np.diff(np.flatnonzero(np.diff(raw.samples)), prepend=-1, append=n - 1)
    return float(runs[runs >= shortest].sum() / n)


def _share_near_extremes(ordered: np.ndarray) -> float:
    """The excess of the outermost tenth of the range over the fifth inside it, on both sides."""
    low, middle, high = (_quantile(ordered, level, is_sorted=True) for level in (0.002, 0.5, 0.998))
    half = len(ordered) // 2
    excess = 0
    for rail, side in ((low, ordered[: half + 1]), (high, ordered[half:])):
        if rail != middle:
            heights = (side - middle) / (rail - middle)
            excess += max(
                0, int(2 * np.count_nonzero(heights > 0.9) - np.count_nonzero(heights > 0.7))
            )
    return float(excess / len(ordered))


def _share_in_plateaus(raw: RawSignal) -> float:
    """The share in runs far from the baseline that have no noise: plateaus after a high-pass."""
    if len(raw.live) < 100:
        return 0
    curvature = np.abs(np.diff(raw.live, 2))
    size = np.abs(raw.live - float(_quantile(raw.ordered, 0.5, is_sorted=True)))[1:-1]
    slight = curvature <= 0.15 * float(_quantile(curvature, 0.5))
    thrice = np.pad(slight[:-2] & slight[1:-1] & slight[2:], 2)
    smooth = thrice[:-2] | thrice[1:-1] | thrice[2:]  # in a run of three or more
    far = size > float(_quantile(size, 0.75))
    far_count = np.count_nonzero(far)
    # Chance gives many smooth runs in a coarsely quantised signal.
    by_chance = far_count * np.count_nonzero(smooth & ~far) / (len(far) - far_count)
    return float(max(0, np.count_nonzero(smooth & far) - by_chance) / len(far))


def _quantile(x: np.ndarray, level: float, *, is_sorted: bool = False) -> np.float64:
    """Like `np.quantile`, which takes ten times as long because it selects several ranks."""
    rank, fraction = divmod(level * (len(x) - 1), 1)
    below = int(rank)
    above = min(below + 1, len(x) - 1)
    x = x if is_sorted else np.partition(x, below)
    upper = x[above] if is_sorted else x[above:].min()
    return np.float64(x[below]) + fraction * np.float64(upper - x[below])


def _noise_db(raw: RawSignal, whole_rms: Tensor) -> list[float]:
    x = raw.in_wide_band
    x = mirror(x, 0, max(0, noise.min_samples(NOISE_FS) - len(x)))
    power = noise.quiet_spectrum(x[None], NOISE_FS)[0].exp()
    hz = torch.fft.rfftfreq(noise.frame_size(NOISE_FS), 1 / NOISE_FS)[1:-1]
    bands = [(power * (hz >= low) * (hz < high)).mean() for low, high in NOISE_BANDS_HZ]
    return (10 * ratio(torch.stack(bands), whole_rms.square()).clamp(1e-10, 1e10).log10()).tolist()


def _line_power(x: Tensor) -> Tensor:
    """Each frequency's share of the power, where it is far above that of nearby frequencies."""
    spectrum = rfft(x * torch.hann_window(len(x)))
    power = spectrum.real**2 + spectrum.imag**2
    width = max(16, round(20 * len(x) / FS))  # 20 Hz
    bands = mirror(power, 0, -len(power) % width).view(-1, width)
    floor = lower_median(bands).repeat_interleave(width)[: len(power)]
    return ratio(power * (power > 30 * floor), power.sum())
