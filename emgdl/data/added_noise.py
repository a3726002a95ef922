"""The noise that a denoiser is trained to remove, drawn on the batch's device."""

import math
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from emgdl.data.augment import Draws, check_ranges
from emgdl.dsp.filters import butterworth, resample
from emgdl.dsp.held import without_held
from emgdl.errors import listing, require
from emgdl.io import ReadOptions, read, recordings_in
from emgdl.quality.measures import Measures
from emgdl.quality.raw import RawSignal
from emgdl.quality.screening import is_contraction
from emgdl.settings import FROM_YAML, Probability, defaults, defaults_from

MIN_REST_S = 1
MOST_REST_S = 600
CUTOFF_HZ = (500, 12000)  # of the noise's low-pass


@defaults_from("noise", defaults("task", "denoise")["noise"])
@dataclass(frozen=True, kw_only=True)
class AddedNoise:
    """conf/task/denoise.yaml explains each setting, under `noise`."""

    snr_db: tuple[float, float] = FROM_YAML
    faint_share: Probability = FROM_YAML
    faint_snr_db: tuple[float, float] = FROM_YAML
    alone_share: Probability = FROM_YAML
    lines_share: Probability = FROM_YAML
    drift_share: Probability = FROM_YAML
    rest: Path | None = FROM_YAML
    rest_share: Probability = FROM_YAML

    def __post_init__(self) -> None:
        check_ranges("noise", self, "snr_db", "faint_snr_db")

    def pair(self, signal: Tensor, fs: float, rest: Tensor | None) -> tuple[Tensor, Tensor]:
        """A clean and a noisy version of (batch, time) signals. `rest` has their shape."""
        draw = Draws(signal, None)
        samples = signal.shape[-1]
        hz = torch.fft.rfftfreq(samples, 1 / fs, **draw.like).clamp(min=1e-3)

        def coloured(gain: Tensor) -> Tensor:
            spectrum = torch.fft.rfft(draw.normal(samples)) * gain
            return with_unit_sd(torch.fft.irfft(spectrum, samples))

        def some(share: float) -> Tensor:
            return draw.uniform(0, 1) < share

        slope = draw.uniform(-0.3, 0.65).clamp(min=0)  # of the amplitude: pink noise has 0.5
        lowpass = (1 + (hz / draw.log_uniform(CUTOFF_HZ)) ** draw.uniform(4, 10)).rsqrt()
        noise = coloured(hz.clamp(min=20) ** -slope * lowpass * (hz > draw.uniform(0, 20)))
        if rest is not None:
            noise = torch.where(some(self.rest_share), with_unit_sd(rest), noise)
        snr_db = draw.uniform(*self.snr_db)
        snr_db = torch.where(some(self.faint_share), draw.uniform(*self.faint_snr_db), snr_db)
        noise = noise * 10 ** (-snr_db / 20)

        cycles = draw.uniform(45 / fs, 0.35, 3)[..., None] * torch.arange(samples, **draw.like)
        tones = (2 * math.pi * (cycles + draw.uniform(0, 1, 3)[..., None])).sin().sum(dim=1)
        noise = noise + tones * some(self.lines_share) * draw.uniform(0, 0.8)

        drift = coloured((hz < 40) / (1 + (hz / draw.uniform(0.5, 8)) ** draw.uniform(1, 3)))
        clean = with_unit_sd(signal) * draw.normal().sign()
        clean = clean + drift * some(self.drift_share) * draw.uniform(0, 1.5)
        clean = clean * ~some(self.alone_share)
        return clean, clean + noise


def with_unit_sd(x: Tensor) -> Tensor:
    return x / (x.std(dim=-1, keepdim=True) + 1e-30)


def read_rest(path: Path, options: ReadOptions, fs: float) -> Tensor:
    """(time,) the recordings of rest at `fs`, one after the other, each with an SD of 1."""
    path = path.expanduser()
    files = recordings_in(path)[0] if path.is_dir() else [path]
    require(files, f"noise.rest={path} holds no recordings. Name a folder that does.")
    parts = []
    contractions = []
    for file in files:
        recording = read(file, *options)
        live = without_held(torch.from_numpy(recording.signal))
        require(
            len(live) >= MIN_REST_S * recording.fs and live.std() > 0,
            f"{file} in noise.rest is flat, or has less than {MIN_REST_S} s of signal. Remove it.",
        )
        live = live[: round(MOST_REST_S / len(files) * recording.fs + MIN_REST_S * recording.fs)]
        if is_contraction(Measures(RawSignal(live.numpy(), recording.fs))):
            contractions.append(file)
        x = resample(live - live.mean(), recording.fs, fs)
        parts.append(with_unit_sd(butterworth(x, fs, cutoff_hz=20, kind="highpass")))
    require(
        not contractions,
        f"{listing(contractions)} in noise.rest is not rest: motor units fire in it, and the "
        "denoiser would learn to remove them. Give recordings of the relaxed muscle.",
    )
    return torch.cat(parts)
