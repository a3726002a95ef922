"""Decomposing one segment of a contraction, which lasts a few seconds."""

from dataclasses import dataclass

import numpy as np
import torch

from emgdl.dsp.filters import butterworth, resample
from emgdl.dsp.held import held_in_rows, mask_at_length
from emgdl.dsp.lines import remove_lines
from emgdl.motor_units import trains
from emgdl.motor_units.confidence import confidence, evidence_of
from emgdl.motor_units.fit import Fit, noise_sd
from emgdl.motor_units.potentials import averaged_potentials
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.sorting import distinct_units, sort_spikes
from emgdl.motor_units.waves import cut, energy, peaks, summed


@dataclass(frozen=True, eq=False)
class Train:
    """A unit within one segment."""

    firings_s: np.ndarray
    potential: np.ndarray
    error: np.ndarray  # an estimate of the noise that remains in the potential
    first_shape: np.ndarray  # its template at the start and at the end, for linking
    last_shape: np.ndarray
    confidence: float
    jiggle: float
    delay_s: float = 0  # by which its firings precede those shapes' middle, once it is linked


@dataclass(frozen=True, eq=False)
class Segment:
    """A segment's trains, and whether it is too dense to resolve."""

    trains: list[Train]
    dense: bool


def wide_band(x: np.ndarray, fs: float) -> np.ndarray:
    """The signal without its baseline and hum."""
    rows = torch.from_numpy(x - x.mean())[None]
    rows = butterworth(rows, fs, cutoff_hz=SETTINGS.baseline_cutoff_hz, kind="highpass", order=2)
    return remove_lines(rows, fs)[0].numpy()


def spikes_of(wide: np.ndarray, fs: float, cutoff_hz: float) -> np.ndarray:
    """Resample and high-pass the signal, which shortens the potentials so that fewer overlap."""
    x = resample(torch.from_numpy(wide), fs, SETTINGS.sorting_fs)
    x = butterworth(x, SETTINGS.sorting_fs, cutoff_hz=cutoff_hz, kind="highpass", order=1)
    return _with_dropouts_of(wide, x)


def _with_dropouts_of(wide: np.ndarray, x: torch.Tensor) -> np.ndarray:
    """`x` with zeros where `wide` is held, so that the estimate of the noise leaves them out."""
    held = held_in_rows(torch.from_numpy(wide)[None])
    return (x if held is None else x.masked_fill(mask_at_length(held[0], len(x)), 0)).numpy()


def best_cutoff_hz(wide: np.ndarray, fs: float) -> float:
    """The cut-off that gives the most clear spikes. Smooth potentials need a low one."""
    x = _with_dropouts_of(wide, resample(torch.from_numpy(wide), fs, SETTINGS.sorting_fs))
    counts = {}
    for cutoff_hz, weight in zip(
        SETTINGS.spike_cutoffs_hz, SETTINGS.spike_cutoff_weights, strict=True
    ):
        spikes = spikes_of(x, SETTINGS.sorting_fs, cutoff_hz)
        threshold = SETTINGS.clear_spike_noise_sds * noise_sd(spikes)
        clear = peaks(np.abs(spikes), threshold, SETTINGS.clear_spike_spacing_samples)
        counts[cutoff_hz] = weight * len(clear)
    return max(counts, key=lambda cutoff_hz: counts[cutoff_hz])


def decompose_segment(wide: np.ndarray, fs: float, cutoff_hz: float) -> Segment:
    fit = sort_spikes(spikes_of(wide, fs, cutoff_hz))
    firings = fit.trains_s()
    confidences = [confidence(evidence) for evidence in evidence_of(fit)]
    likely = [unit for unit in candidates(fit) if confidences[unit] >= SETTINGS.min_confidence]
    confident = [unit for unit in likely if confidences[unit] >= SETTINGS.min_confidence_if_dense]
    dense = _is_dense(fit, confident)
    units = confident if dense else likely
    potentials, errors = averaged_potentials(wide, fs, [firings[unit] for unit in units])
    found = [
        Train(
            firings_s=firings[unit],
            potential=potential,
            error=error,
            first_shape=fit.templates[0, unit],
            last_shape=fit.templates[-1, unit],
            confidence=confidences[unit],
            jiggle=_jiggle(fit, unit),
        )
        for unit, potential, error in zip(units, potentials, errors, strict=True)
    ]
    return Segment(found, dense)


def given_segment(
    wide: np.ndarray, fs: float, cutoff_hz: float, firings_s: list[np.ndarray]
) -> Segment:
    """The segment with a train for each of these units' firings, without a search."""
    half = SETTINGS.template_half_samples
    potentials, errors = averaged_potentials(wide, fs, firings_s)
    residual = wide.copy()
    for potential, train in zip(potentials, firings_s, strict=True):
        residual -= summed(potential, train * fs, len(wide))
    spikes = spikes_of(wide, fs, cutoff_hz)
    spike_residual = spikes_of(residual, fs, cutoff_hz)
    found = []
    for potential, error, train in zip(potentials, errors, firings_s, strict=True):
        times = train * SETTINGS.sorting_fs
        shape = cut(spikes, times, half).mean(axis=0)
        differences = cut(spike_residual, times, half)
        jiggle = _variation_beyond_noise(differences, shape, spike_residual, times)
        found.append(Train(train, potential, error, shape, shape, confidence=1, jiggle=jiggle))
    return Segment(found, dense=False)


def candidates(fit: Fit) -> list[int]:
    """The templates that could be motor units."""
    rates_hz = [1 / np.median(np.diff(train)).clip(1e-6) for train in fit.trains_s()]
    return [
        unit
        for unit in distinct_units(fit)
        if SETTINGS.min_rate_hz <= rates_hz[unit] <= SETTINGS.max_rate_hz
    ]


def _is_dense(fit: Fit, confident: list[int]) -> bool:
    """Whether there are many spikes, and these units with their satellites explain too few."""
    firings = fit.trains_s()
    parts = [
        part
        for part, train in enumerate(firings)
        if any(trains.is_time_locked(train, firings[unit]) for unit in confident)
    ]
    explained = np.isin(fit.units, parts)
    residual = fit.x - summed(fit.waves()[explained], fit.times[explained], len(fit.x))
    threshold = SETTINGS.dense_spike_noise_sds * fit.noise_sd
    spikes = peaks(np.abs(fit.x), threshold, SETTINGS.dense_spike_spacing_samples)
    # The median over time ignores the artefacts that removing strong hum leaves at the ends.
    counts = np.histogram(spikes, bins=9, range=(0, len(fit.x)))[0]
    spike_rate_hz = np.median(counts) * len(counts) * SETTINGS.sorting_fs / len(fit.x)
    poorly_explained = energy(residual) > (1 - SETTINGS.dense_explained_share) * energy(fit.x)
    return bool(spike_rate_hz > SETTINGS.dense_spike_rate_hz and poorly_explained)


def _jiggle(fit: Fit, unit: int) -> float:
    """The RMS by which firings differ from the template, beyond the noise, over its own RMS."""
    half = SETTINGS.template_half_samples
    of_unit = fit.units == unit
    times = fit.times[of_unit]
    templates = fit.templates[fit.section_of(times), unit]
    differences = cut(fit.residual, times, half) + fit.waves()[of_unit] - templates
    return _variation_beyond_noise(differences, templates, fit.residual, times)


def _variation_beyond_noise(
    differences: np.ndarray, templates: np.ndarray, residual: np.ndarray, times: np.ndarray
) -> float:
    half = SETTINGS.template_half_samples
    background = cut(residual, times - SETTINGS.jiggle_noise_lag_s * SETTINGS.sorting_fs, half)
    # Without clipping, the few firings that overlap an unexplained spike would dominate the mean.
    variation, noise = (
        energies.clip(max=np.quantile(energies, SETTINGS.jiggle_clip_quantile)).mean()
        for energies in map(energy, (differences, background))
    )
    return float(np.sqrt(max(0, variation - noise) / max(energy(templates).mean(), 1e-30)))
