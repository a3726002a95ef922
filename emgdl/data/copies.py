"""Altered copies of training records, as another amplifier or a stronger effort would give them."""

import hashlib
import zlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from emgdl.cohorts.noises import sloping_noise, with_noise
from emgdl.data.augment import Augment, Band, check_ranges
from emgdl.data.span import Span
from emgdl.dsp.filters import butterworth
from emgdl.recording import Recording
from emgdl.settings import FROM_YAML, Probability, defaults, defaults_from, run_defaults

AS_IN_AUGMENT = (
    "waver",
    "dropouts",
    "highpass_hz",
    "tilt",
    "low_rate",
    "narrow_band",
    "coarse_step",
)


@defaults_from("copies", run_defaults("copies") | {"seed": 0})
@dataclass(frozen=True, kw_only=True)
class Copies:
    """conf/train.yaml explains each setting, under `copies`."""

    count: NonNegativeInt = FROM_YAML
    snr_db: tuple[float, float] | None = FROM_YAML
    noise_cutoff_hz: Band = FROM_YAML
    lowpass_hz: Band | None = FROM_YAML
    gain: NonNegativeFloat = FROM_YAML
    flip: bool = FROM_YAML
    summed: PositiveInt = FROM_YAML
    waver: NonNegativeFloat = FROM_YAML
    dropouts: Probability = FROM_YAML
    highpass_hz: Band | None = FROM_YAML
    tilt: NonNegativeFloat = FROM_YAML
    low_rate: Probability = FROM_YAML
    narrow_band: Probability = FROM_YAML
    coarse_step: Probability = FROM_YAML
    seed: NonNegativeInt = FROM_YAML

    def __post_init__(self) -> None:
        check_ranges("copies", self, "snr_db", "noise_cutoff_hz", "lowpass_hz", "highpass_hz")

    def of(self, span: Span, same_subject: list[Span]) -> list[Span]:
        """A span's copies. Each is a record that holds nothing but that span, altered."""
        fitting = [
            other
            for other in same_subject
            if other is not span and other.info.fs == span.info.fs and other.length >= span.length
        ]
        copies = []
        for number in range(self.count):
            seed = [self.seed, zlib.crc32(span.key.encode()), number]
            rng = np.random.default_rng([*seed, 1])
            drawn = rng.permutation(len(fitting))[: rng.integers(self.summed)]
            parts = [span, *(fitting[k] for k in drawn)]
            facts = ([part.key for part in parts], seed, replace(self, count=0))
            info = replace(
                span.info,
                record=replace(span.info.record, load=partial(self._altered, parts, seed)),
                digest=hashlib.sha256(ascii(facts).encode()).hexdigest(),
            )
            copies.append(Span(info, 0, span.length))
        return copies

    def _altered(self, parts: list[Span], seed: list[int]) -> Recording:
        rng = np.random.default_rng(seed)
        fs = parts[0].info.fs
        length = parts[0].length
        signals = [part.info.record.load().signal[part.start :][:length] for part in parts]
        signal = self._augmented(np.sum(signals, axis=0), fs, seed)
        if self.lowpass_hz and (hz := _log_uniform(rng, self.lowpass_hz)) < 0.45 * fs:
            x = torch.from_numpy(signal)
            signal = butterworth(x, fs, cutoff_hz=hz, kind="lowpass", order=2).numpy()
        if self.snr_db:
            cutoff_hz = _log_uniform(rng, self.noise_cutoff_hz)
            noise = sloping_noise(length, fs, rng, slope=rng.random(), cutoff_hz=cutoff_hz)
            signal = with_noise(signal, noise, fs, rng.uniform(*self.snr_db))
        sign = rng.choice([-1, 1]) if self.flip else 1
        return Recording(sign * rng.lognormal(0, self.gain) * signal, fs)

    def _augmented(self, signal: np.ndarray, fs: float, seed: list[int]) -> np.ndarray:
        unchanged = {k: v for k, v in defaults("augment", "none").items() if k != "_target_"}
        augment = Augment(**unchanged | {name: getattr(self, name) for name in AS_IN_AUGMENT})
        augment.fs = fs
        generator = torch.Generator().manual_seed(zlib.crc32(ascii(seed).encode()))
        return augment(torch.from_numpy(signal)[None], generator)[0].numpy()


def _log_uniform(rng: np.random.Generator, band: Band) -> float:
    return float(np.exp(rng.uniform(*np.log(band))))
