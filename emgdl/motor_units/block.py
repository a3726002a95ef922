"""The units in some seconds of contraction."""

from dataclasses import dataclass

import numpy as np
import torch

from emgdl.dsp.filters import butterworth, resample
from emgdl.dsp.lines import remove_lines
from emgdl.motor_units import trains
from emgdl.motor_units.confidence import confidence, evidence_of
from emgdl.motor_units.fit import FS, HALF, Fit, noise_sd
from emgdl.motor_units.potentials import averaged_potentials
from emgdl.motor_units.sorting import LOCKED, distinct_units, sort_spikes
from emgdl.motor_units.waves import cut, energy, peaks, summed

BASELINE_HZ = 5
CUTOFFS_HZ = {800: 1.0, 450: 0.9, 250: 0.8}  # and how much each is preferred
RATES_HZ = (2, 45)  # slower is a heartbeat or a fasciculation, and faster is the mains
LIKELY, SURE = 0.5, 0.8  # the confidence that a unit needs, and in a dense pattern
DENSE_SPIKES_HZ, DENSE_EXPLAINED = 25, 0.6


@dataclass(frozen=True, eq=False)
class Train:
    """A unit within one block."""

    firings_s: np.ndarray
    potential: np.ndarray
    error: np.ndarray  # a wave like the noise that is left in the potential
    first_shape: np.ndarray  # its template at the start and at the end, to recognise it by
    last_shape: np.ndarray
    confidence: float
    jiggle: float
    delay_s: float = 0  # by which its firings precede those shapes' middle, once it is linked


@dataclass(frozen=True, eq=False)
class Block:
    """Its trains, and whether it is too dense to resolve."""

    trains: list[Train]
    dense: bool


def wide_band(x: np.ndarray, fs: float) -> np.ndarray:
    """The signal without its baseline and hum."""
    rows = torch.from_numpy(x - x.mean())[None]
    rows = butterworth(rows, fs, cutoff_hz=BASELINE_HZ, kind="highpass", order=2)
    return remove_lines(rows, fs)[0].numpy()


def spikes_of(wide: np.ndarray, fs: float, cutoff_hz: float) -> np.ndarray:
    """At FS, and high-passed, which shortens the potentials so that fewer of them overlap."""
    x = resample(torch.from_numpy(wide), fs, FS)
    return butterworth(x, FS, cutoff_hz=cutoff_hz, kind="highpass", order=1).numpy()


def best_cutoff_hz(wide: np.ndarray, fs: float) -> float:
    """The one at which most spikes stand clear. Smooth potentials need a low one."""
    x, counts = resample(torch.from_numpy(wide), fs, FS).numpy(), {}
    for cutoff_hz, preference in CUTOFFS_HZ.items():
        spikes = spikes_of(x, FS, cutoff_hz)
        counts[cutoff_hz] = preference * len(peaks(np.abs(spikes), 8 * noise_sd(spikes), 50))
    return max(counts, key=lambda cutoff_hz: counts[cutoff_hz])


def decompose_block(wide: np.ndarray, fs: float, cutoff_hz: float) -> Block:
    fit = sort_spikes(spikes_of(wide, fs, cutoff_hz))
    firings, sureness = fit.trains_s(), [confidence(evidence) for evidence in evidence_of(fit)]
    likely = [unit for unit in candidates(fit) if sureness[unit] >= LIKELY]
    sure = [unit for unit in likely if sureness[unit] >= SURE]
    dense = _is_dense(fit, sure)
    units = sure if dense else likely
    potentials, errors = averaged_potentials(wide, fs, [firings[unit] for unit in units])
    found = [
        Train(
            firings_s=firings[unit],
            potential=potential,
            error=error,
            first_shape=fit.templates[0, unit],
            last_shape=fit.templates[-1, unit],
            confidence=sureness[unit],
            jiggle=_jiggle(fit, unit),
        )
        for unit, potential, error in zip(units, potentials, errors, strict=True)
    ]
    return Block(found, dense)


def candidates(fit: Fit) -> list[int]:
    """The templates that could be motor units."""
    rates = [1 / np.median(np.diff(train)).clip(1e-6) for train in fit.trains_s()]
    return [unit for unit in distinct_units(fit) if RATES_HZ[0] <= rates[unit] <= RATES_HZ[1]]


def _is_dense(fit: Fit, sure: list[int]) -> bool:
    """Whether there are many spikes, and the sure units with their satellites explain too few."""
    firings = fit.trains_s()
    parts = [
        part
        for part, train in enumerate(firings)
        if any(trains.locked_share(train, firings[unit]) >= LOCKED for unit in sure)
    ]
    own = np.isin(fit.units, parts)
    left = fit.x - summed(fit.waves()[own], fit.times[own], len(fit.x))
    # The median over time leaves out what the removal of loud lines leaves at the ends.
    spikes = peaks(np.abs(fit.x), 4 * fit.noise_sd, 25)
    counts = np.histogram(spikes, bins=9, range=(0, len(fit.x)))[0]
    spikes_hz = np.median(counts) * len(counts) * FS / len(fit.x)
    return bool(
        spikes_hz > DENSE_SPIKES_HZ and energy(left) > (1 - DENSE_EXPLAINED) * energy(fit.x)
    )


def _jiggle(fit: Fit, unit: int) -> float:
    """The RMS by which firings differ from the template, beyond the noise, over its own RMS."""
    own = fit.units == unit
    times, templates = fit.times[own], fit.templates[fit.section_of(fit.times[own]), unit]
    differences = cut(fit.residual, times, HALF) + fit.waves()[own] - templates
    elsewhere = cut(fit.residual, times - 0.02 * FS, HALF)
    # The few firings that lie under an unexplained spike would swamp the rest.
    varied, noise = (
        e.clip(max=np.quantile(e, 0.9)).mean() for e in map(energy, (differences, elsewhere))
    )
    return float(np.sqrt(max(0, varied - noise) / energy(templates).mean()))
