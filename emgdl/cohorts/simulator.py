"""Needle EMG from a model of its physiology.

A motor unit's potential is the sum of its fibres' triphasic potentials, which arrive dispersed in
time and grow weaker and broader with distance from the needle. Myopathy takes fibres from each unit
and recruits more units to make up the force. Neuropathy takes whole units; the remaining ones
reinnervate their fibres, grow long and polyphasic, and fire more slowly for the same weak force.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import signal

from emgdl.errors import require

CLASSES = ("healthy", "myopathy", "neuropathy")
POTENTIAL_MS = 40


@dataclass(frozen=True)
class Muscle:
    units: float = 8  # active near the needle
    fibres: float = 14  # of one unit, near the needle
    fibre_mv: float = 0.019
    fibre_ms: float = 0.36  # width of a near fibre's potential
    dispersion_ms: float = 0.5
    slow_wave: float = 0.04  # what the unit's many distant fibres add
    rate_hz: float = 9.5


# The factor on each field of Muscle at the typical severity of 1.
DISEASE: dict[str, dict[str, float]] = {
    "healthy": {},
    "myopathy": {
        "units": 1.45,
        "fibres": 0.5,
        "fibre_mv": 1.25,
        "fibre_ms": 0.65,
        "dispersion_ms": 1.7,
        "slow_wave": 0.7,
    },
    "neuropathy": {
        "units": 0.6,
        "fibres": 2.8,
        "fibre_mv": 1.45,
        "fibre_ms": 1.1,
        "dispersion_ms": 1.7,
        "slow_wave": 0.5,
        "rate_hz": 0.7,
    },
}


@dataclass(frozen=True)
class MotorUnit:
    potential: np.ndarray  # mV, centred on the firing
    firings: np.ndarray  # sample indices


@dataclass(frozen=True)
class Simulation:
    """A simulated recording.

    Attributes:
        signal: (time,) what the amplifier gives, in mV.
        clean: (time,) the sum of the units alone, in mV.
        fs: The sampling rate in Hz.
        units: Each with its `potential` in mV, and its `firings` as sample numbers.
    """

    signal: np.ndarray
    clean: np.ndarray
    fs: float
    units: list[MotorUnit]


def simulate(
    label: str,
    *,
    subject: int = 0,
    site: int = 0,
    seed: int = 0,
    fs: float = 8000,
    duration_s: float = 5,
) -> Simulation:
    """Simulate one needle site of one subject. The same arguments give the same signal.

    Args:
        label: "healthy", "myopathy" or "neuropathy".
        subject: The person's number, which sets their muscle and the severity of its disease.
        site: The needle's place in that muscle.
        seed: Another seed gives other people.
        fs: The sampling rate in Hz.
        duration_s: The signal's length.

    Examples:
        >>> simulate("myopathy", duration_s=2).signal.shape
        (16000,)
    """
    require(label in CLASSES, f"{label} cannot be simulated. Choose one of: {', '.join(CLASSES)}.")
    return simulate_disease(DISEASE[label], label, subject, site, seed, fs, duration_s)


def simulate_disease(
    disease: Mapping[str, float],
    label: str,
    subject: int,
    site: int,
    seed: int,
    fs: float,
    duration_s: float,
) -> Simulation:
    """`disease` holds a factor on each field of Muscle that it changes."""
    person = np.random.default_rng([seed, CLASSES.index(label), subject])
    rng = np.random.default_rng([seed, CLASSES.index(label), subject, site + 1])
    severity = person.uniform(0.45, 1.5) * rng.uniform(0.6, 1.3)  # disease is patchy
    muscle = Muscle(
        **{
            name: value * disease.get(name, 1) ** severity * person.lognormal(0, 0.1)
            for name, value in vars(Muscle()).items()
        }
    )
    n = round(fs * duration_s)
    effort = rng.lognormal(0, 0.25)
    count = max(2, round(muscle.units * effort))
    units = []
    for order in range(count):
        # Size principle: later units are larger, and fire more slowly than those recruited first.
        late = order / count
        distance = 2.4 * np.sqrt((rng.integers(count) + rng.random()) / count) if order else 0.3
        potential = _potential(muscle, 0.75 + late / 2, distance * rng.lognormal(0, 0.5), fs, rng)
        rate_hz = muscle.rate_hz * effort**0.3 * (1.2 - 0.4 * late)
        units.append(MotorUnit(potential, _firings(rate_hz, n, fs, rng)))
    clean = np.zeros(n)
    for unit in units:
        train = np.zeros(n)
        train[unit.firings] = rng.normal(1, 0.04, len(unit.firings))
        clean += signal.oaconvolve(train, unit.potential, mode="same")
    return Simulation(clean + _interference(n, fs, rng), clean, fs, units)


def _potential(
    muscle: Muscle, size: float, distance: float, fs: float, rng: np.random.Generator
) -> np.ndarray:
    half = round(POTENTIAL_MS * fs / 2000)
    time_ms = np.arange(-half, half + 1) * 1000 / fs
    fibres = 1 + rng.poisson(muscle.fibres * size)
    fibre_distance = (
        0.35 + distance * rng.uniform(0.5, 1.5, (fibres, 1)) + rng.exponential(0.4, (fibres, 1))
    )
    delay_ms = rng.normal(0, muscle.dispersion_ms, (fibres, 1))
    width_ms = muscle.fibre_ms * (0.35 + fibre_distance)
    near = _triphasic((time_ms - delay_ms) / width_ms) / fibre_distance**1.5
    slow_ms = 1.6 + 1.3 * muscle.dispersion_ms * (muscle.fibres / Muscle.fibres) ** 0.7
    far = muscle.slow_wave * fibres / (0.5 + distance) * _triphasic(time_ms / slow_ms)
    return muscle.fibre_mv * (near.sum(axis=0) + 2 * far)


def _triphasic(u: np.ndarray) -> np.ndarray:
    """A small approach, a sharp spike and a slower return, with no net area."""
    return (u**2 - 1 - 0.9 * u) * np.exp(-(u**2) / 2)


def _firings(rate_hz: float, n: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    intervals = rng.gamma(40, 1 / (40 * rate_hz), int(2 * rate_hz * n / fs) + 5)  # 16% irregular
    samples = ((intervals.cumsum() - rng.uniform(0, intervals[0])) * fs).astype(int)
    return samples[samples < n]


def _interference(n: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    cycles = 2 * np.pi * np.arange(n) / fs
    noise = rng.normal(0, 0.002 * rng.lognormal(0, 0.3), n)
    hum = 0.003 * rng.lognormal(0, 0.7) * np.sin(rng.normal(50, 0.03) * cycles + rng.uniform(0, 7))
    slow = np.sin(rng.uniform(0.1, 2, (4, 1)) * cycles + rng.uniform(0, 7, (4, 1)))
    return noise + hum + rng.normal(0, 0.012, 4) @ slow
