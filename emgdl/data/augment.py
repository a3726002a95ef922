"""Random changes that imitate other examiners, patients and amplifiers, but not other muscles."""

import math

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Generator, Tensor, nn
from torch.nn import functional as F

from emgdl.dsp.frames import mirror
from emgdl.dsp.statistics import ratio, read_at, standard_moment
from emgdl.errors import require
from emgdl.settings import FROM_YAML, Probability, Share, defaults, defaults_from

Band = tuple[PositiveFloat, PositiveFloat]

WAVER_HZ = (0.3, 4)
WAVER_SINES = 3
WAVER_POINTS_PER_S = 64
DROPOUT_SLOT_S = 0.5  # each has at most one dropout
LONGEST_DROPOUT_S = 0.12
PIVOT_HZ = 200  # a tilt leaves this frequency as it is
LOWEST_HZ = 20  # below this, neither a tilt nor pink noise rises further
STEEPEST_NOISE = 0.6  # its amplitude falls as f ** -0.6, where pink noise has -0.5
NOISE_CUTOFF_HZ = (600, 8000)
LOW_RATE_BAND_HZ = (1700, 2000)  # where the spectrum of a 4 kHz recording ends
NARROW_HIGHPASS_HZ, NARROW_LOWPASS_HZ = (60, 500), (350, 1500)
HIGHEST_ORDER = 4
COARSE_STEP_SDS = (0.1, 1)
SPARSE_KURTOSIS = 8  # a denser pattern is a strong contraction already
RECRUITED_GROWTH = 0.15  # by the size principle, each further window is this much larger


@defaults_from("augment", defaults("augment", "standard"))
class Augment(nn.Module):
    """Alters (batch, time) training windows at random. Features are computed without it.

    Args:
        gain: The SD of the log of a random gain.
        stretch: The most that the log of the speed changes.
        flip: Invert half of the windows.
        noise: The most white noise to add, relative to the window's SD.
        waver: The greatest depth of a wavering effort, as the amplitude of its log.
        dropouts: The chance of a short dropout in each half second.
        snr_db: The range of the ratio to added noise, which is from white to pink; or None.
        highpass_hz: The range of an amplifier's lower cut-off, or None.
        lowpass_hz: The range of its upper cut-off, or None.
        tilt: The most by which the log of the spectrum rises or falls per log of the frequency.
        low_rate: The share of windows that lose what a 4 kHz recording lacks.
        narrow_band: The share of windows behind a high-pass of 60 to 500 Hz or a low-pass of 350 to
            1,500 Hz, of any order up to 4.
        coarse_step: The share of windows that are rounded to steps of 0.1 to 1 times their SD.
        summed_share: The share of sparse windows that become sums, like a stronger contraction.
        summed: The most windows of one subject in such a sum.

    Attributes:
        fs: The windows' sampling rate in Hz, which `EmgDataModule` sets.
    """

    fs = 8000.0

    def __init__(
        self,
        *,
        gain: NonNegativeFloat = FROM_YAML,
        stretch: Share = FROM_YAML,
        flip: bool = FROM_YAML,
        noise: NonNegativeFloat = FROM_YAML,
        waver: NonNegativeFloat = FROM_YAML,
        dropouts: Probability = FROM_YAML,
        snr_db: tuple[float, float] | None = FROM_YAML,
        highpass_hz: Band | None = FROM_YAML,
        lowpass_hz: Band | None = FROM_YAML,
        tilt: NonNegativeFloat = FROM_YAML,
        low_rate: Probability = FROM_YAML,
        narrow_band: Probability = FROM_YAML,
        coarse_step: Probability = FROM_YAML,
        summed_share: Probability = FROM_YAML,
        summed: PositiveInt = FROM_YAML,
    ) -> None:
        super().__init__()
        self.gain = gain
        self.stretch = stretch
        self.flip = flip
        self.noise = noise
        self.waver = waver
        self.dropouts = dropouts
        self.snr_db = snr_db
        self.highpass_hz = highpass_hz
        self.lowpass_hz = lowpass_hz
        self.tilt = tilt
        self.low_rate = low_rate
        self.narrow_band = narrow_band
        self.coarse_step = coarse_step
        self.summed_share = summed_share
        self.summed = summed
        check_ranges("augment", self, "snr_db", "highpass_hz", "lowpass_hz")

    def forward(self, x: Tensor, generator: Generator | None = None) -> Tensor:
        draw = Draws(x, generator)
        samples = x.shape[-1]
        if self.stretch:
            speed = (self.stretch * (2 * draw.uniform(0, 1) - 1)).exp()
            x = read_at(mirror(x, 0, 2 * samples), speed * torch.arange(samples, device=x.device))
        if self.waver:
            x = x * self._effort(draw, samples)
        if self.dropouts:
            x = x * self._kept_samples(draw, samples)
        if self.noise:
            level = self.noise * draw.uniform(0, 1) * x.std(dim=-1, keepdim=True)
            x = x + level * draw.normal(samples)
        filters = (self.highpass_hz, self.lowpass_hz, self.tilt, self.low_rate, self.narrow_band)
        if self.snr_db or any(filters):
            x = self._through_amplifier(draw, x)
        if self.coarse_step:
            step = draw.log_uniform(COARSE_STEP_SDS) * x.std(dim=-1, keepdim=True) + 1e-12
            x = torch.where(draw.uniform(0, 1) < self.coarse_step, (x / step).round() * step, x)
        sign = draw.normal().sign() if self.flip else 1
        return x * (sign * (self.gain * draw.normal()).exp())

    def summands(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """For each window to add to one of `x`: that one's position, and the weight to give it."""
        if not self.summed_share or self.summed < 2:
            return x.new_empty(0, dtype=torch.long), x.new_empty(0)
        draw = Draws(x, None)
        is_sparse = standard_moment(x, 4)[:, None] > SPARSE_KURTOSIS
        chosen = is_sparse & (draw.uniform(0, 1) < self.summed_share)
        added = chosen * draw.uniform(1, self.summed).long()
        position, order = (torch.arange(self.summed, device=x.device) < added).nonzero().T
        return position, 1 + RECRUITED_GROWTH * (order + 1).to(x.dtype)

    def _effort(self, draw: "Draws", samples: int) -> Tensor:
        seconds = samples / self.fs
        points = math.ceil(seconds * WAVER_POINTS_PER_S) + 1
        time = torch.linspace(0, seconds, points, **draw.like)
        cycles = draw.log_uniform(WAVER_HZ, WAVER_SINES)[..., None] * time
        phases = draw.uniform(0, 1, WAVER_SINES)[..., None]
        wave = (2 * math.pi * (cycles + phases)).sin().sum(dim=1) / math.sqrt(WAVER_SINES)
        effort = (wave * draw.uniform(0, self.waver)).exp()
        return F.interpolate(effort[:, None], samples, mode="linear", align_corners=True)[:, 0]

    def _kept_samples(self, draw: "Draws", samples: int) -> Tensor:
        slot = round(DROPOUT_SLOT_S * self.fs)
        slots = math.ceil(samples / slot)
        middle = draw.uniform(0, slot, slots)[..., None]
        length = draw.uniform(0, min(LONGEST_DROPOUT_S * self.fs, samples / 4), slots)
        length = (length * (draw.uniform(0, 1, slots) < self.dropouts))[..., None]
        kept = (torch.arange(slot, **draw.like) - middle).abs() >= length / 2
        return kept.flatten(1)[:, :samples]

    def _through_amplifier(self, draw: "Draws", x: Tensor) -> Tensor:
        """Add noise, and filter. The mean is kept, as some pipelines give it a meaning."""
        samples = x.shape[-1]
        sd, mean = torch.std_mean(x, dim=-1, keepdim=True)
        hz = torch.fft.rfftfreq(samples, 1 / self.fs, **draw.like).clamp(min=1e-3)
        log_hz = (hz.clamp(min=LOWEST_HZ) / PIVOT_HZ).log()
        spectrum = torch.fft.rfft(x - mean, norm="ortho")
        if self.snr_db:
            colour = (-draw.uniform(0, STEEPEST_NOISE) * log_hz).exp() * (hz > 0.75 * LOWEST_HZ)
            colour = colour * _second_order(hz / draw.log_uniform(NOISE_CUTOFF_HZ))
            level = sd * 10 ** (-draw.uniform(*self.snr_db) / 20)
            colour = colour * ratio(level, (2 * colour.square().mean(dim=-1, keepdim=True)).sqrt())
            white = torch.complex(draw.normal(len(hz)), draw.normal(len(hz)))
            spectrum = spectrum + colour * white
        response = (draw.uniform(-self.tilt, self.tilt) * log_hz).exp()
        if self.highpass_hz:
            response = response * _second_order(draw.log_uniform(self.highpass_hz) / hz)
        if self.lowpass_hz:
            response = response * _second_order(hz / draw.log_uniform(self.lowpass_hz))
        if self.low_rate:
            has_full_rate = draw.uniform(0, 1) >= self.low_rate
            response = response * (has_full_rate | (hz < draw.uniform(*LOW_RATE_BAND_HZ)))
        if self.narrow_band:
            is_narrow = draw.uniform(0, 1) < self.narrow_band
            response = response * torch.where(is_narrow, _narrow_filter(draw, hz), 1)
        return torch.fft.irfft(spectrum * response, samples, norm="ortho") + mean


def check_ranges(key: str, options: object, *names: str) -> None:
    for name in names:
        low, high = getattr(options, name) or (0, 0)
        require(low <= high, f"{key}.{name} is a range. Give its lower end first.")


class Draws:
    """Random (batch, columns) tensors on a batch's device."""

    def __init__(self, batch: Tensor, generator: Generator | None) -> None:
        self.rows = len(batch)
        self.generator = generator
        self.like: dict = {"dtype": batch.dtype, "device": batch.device}

    def uniform(self, low: float, high: float, columns: int = 1) -> Tensor:
        shares = torch.rand(self.rows, columns, generator=self.generator, **self.like)
        return low + (high - low) * shares

    def log_uniform(self, band: tuple[float, float], columns: int = 1) -> Tensor:
        return self.uniform(math.log(band[0]), math.log(band[1]), columns).exp()

    def normal(self, columns: int = 1) -> Tensor:
        return torch.randn(self.rows, columns, generator=self.generator, **self.like)


def _narrow_filter(draw: Draws, hz: Tensor) -> Tensor:
    """The complex response of a causal high-pass or low-pass, with a Butterworth filter's gain."""
    is_highpass = draw.uniform(0, 1) < 0.5
    relative_hz = torch.where(
        is_highpass,
        draw.log_uniform(NARROW_HIGHPASS_HZ) / hz,
        hz / draw.log_uniform(NARROW_LOWPASS_HZ),
    ).clamp(1e-3, 1e3)
    order = draw.uniform(1, HIGHEST_ORDER + 1).floor()
    gain = (1 + (2 * order * relative_hz.log()).exp()).rsqrt()
    phase = torch.where(is_highpass, order, -order) * relative_hz.atan()
    return torch.complex(gain * phase.cos(), gain * phase.sin())


def _second_order(relative_hz: Tensor) -> Tensor:
    """The gain of a second-order Butterworth low-pass, at these multiples of its cut-off."""
    return (1 + relative_hz.square().square()).rsqrt()
