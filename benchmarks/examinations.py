"""Real contractions among simulated rest, movement and faults: python -m benchmarks.examinations"""

from collections import Counter
from functools import partial
from typing import get_args

import numpy as np
import typer
from scipy import signal

import emgdl
from benchmarks.common import publish, sized
from emgdl.cohorts.noises import Colour, noise_of, sloping_noise, with_noise
from emgdl.data import Emglab, Mendeley

OUTCOMES = ["right", "declined", "wrong, with a warning", "wrong, with none"]


def rest(like: emgdl.Recording, duration_s: float, rng: np.random.Generator) -> np.ndarray:
    """An amplifier's noise, at 2 to 10% of the recording's SD."""
    samples = round(duration_s * like.fs)
    noise = sloping_noise(samples, like.fs, rng, slope=rng.random(), cutoff_hz=5000)
    return noise / noise.std() * like.signal.std() * rng.uniform(0.02, 0.1)


def movement(like: emgdl.Recording, duration_s: float, rng: np.random.Generator) -> np.ndarray:
    """A swinging baseline, with bursts of insertion activity."""
    samples, fs = round(duration_s * like.fs), like.fs
    swing, envelope = (sloping_noise(samples, fs, rng, slope=0, cutoff_hz=hz) for hz in (5, 4))
    bursts = sloping_noise(samples, fs, rng, slope=0, cutoff_hz=1500) * envelope.clip(min=0)
    both = rng.uniform(5, 30) * swing / swing.std()
    both += rng.uniform(2, 8) * bursts / (bursts.std() or 1)
    tapered = both * like.signal.std() * signal.windows.tukey(samples, 0.2)
    return tapered + rest(like, duration_s, rng)


def examination(contraction: emgdl.Recording, rng: np.random.Generator) -> emgdl.Recording:
    """The contraction, with a rest and a movement on each side, in either order."""
    sides = []
    for _ in range(2):
        parts = [
            rest(contraction, rng.uniform(1, 5), rng),
            movement(contraction, rng.uniform(0.5, 2), rng),
        ]
        sides.append(np.concatenate(parts[:: rng.choice([-1, 1])]) + np.median(contraction.signal))
    return emgdl.Recording(np.concatenate([sides[0], contraction.signal, sides[1]]), contraction.fs)


def row(cohort: emgdl.data.Cohort, predictor: emgdl.Predictor, every: int, seed: int) -> list[str]:
    rng, whole, same, declined = np.random.default_rng(seed), [], [], []
    for record in list(cohort.records())[::every]:
        recording = record.load()
        alone = predictor.predict(recording)
        whole.append(len(alone.stretches) == 1)
        same.append(predictor.predict(examination(recording, rng)).label == alone.label)
        relaxed = emgdl.Recording(rest(recording, 5, rng), recording.fs)
        declined.append(predictor.predict(relaxed).label is None)
    return [cohort.name, str(len(same)), *(f"{np.mean(x):.1%}" for x in (same, whole, declined))]


def with_hum(x: emgdl.Recording, rng: np.random.Generator) -> np.ndarray:
    cycles = 2 * np.pi * 60 * np.arange(len(x.signal)) / x.fs
    hum = sum(np.sin(k * cycles + rng.uniform(0, 7)) / k for k in range(1, 8))
    return x.signal + x.signal.std() * hum


def with_tilted_clipping(x: emgdl.Recording, rng: np.random.Generator) -> np.ndarray:
    centred = x.signal - np.median(x.signal)
    rail = np.quantile(np.abs(centred), 0.97)
    highpass = signal.butter(2, 20, "highpass", fs=x.fs, output="sos")
    return signal.sosfilt(highpass, centred.clip(-rail, rail))


def with_added(
    colour: Colour, snr_db: float, x: emgdl.Recording, rng: np.random.Generator
) -> np.ndarray:
    return with_noise(x.signal, noise_of(colour, len(x.signal), x.fs, rng), x.fs, snr_db)


FAULTS = {
    "none": lambda x, _: x.signal,
    "60 Hz hum": with_hum,
    "clipping, then a high-pass": with_tilted_clipping,
} | {
    f"{colour} noise at {snr_db} dB": partial(with_added, colour, snr_db)
    for colour in get_args(Colour)
    for snr_db in (15, 5)
}


def under_faults(predictor: emgdl.Predictor, every: int, seed: int) -> list[list[str]]:
    rng, counts = np.random.default_rng(seed), {name: Counter[str]() for name in FAULTS}
    for record in [*Emglab().records(), *Mendeley().records()][::every]:
        recording = record.load()
        for name, fault in FAULTS.items():
            result = predictor.predict(emgdl.Recording(fault(recording, rng), recording.fs))
            if result.label in (record.label, None):
                counts[name]["right" if result.label else "declined"] += 1
            else:
                warned = any("noise" in text or "hum" in text for text in result.warnings)
                counts[name]["wrong, with a warning" if warned else "wrong, with none"] += 1
    return [
        [name, *(f"{n[key] / n.total():.0%}" for key in OUTCOMES)] for name, n in counts.items()
    ]


def main(
    checkpoint: str = "shipped", every: int = sized(1, 20), seed: int = 11, write: bool = False
) -> None:
    predictor = emgdl.load(checkpoint)
    header = [
        "cohort",
        "records",
        "same call as the contraction alone",
        "contraction alone is kept whole",
        "rest alone is declined",
    ]
    rows = [row(cohort, predictor, every, seed) for cohort in (Emglab(), Mendeley())]
    publish("screening.md", "examinations", header, rows, write)
    rows = under_faults(predictor, 4 * every, seed)
    publish("", "faults", ["fault", *OUTCOMES], rows, write=False)


if __name__ == "__main__":
    typer.run(main)
