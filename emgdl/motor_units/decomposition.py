"""Decomposing a recording, segment by segment."""

import os
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import torch

from emgdl.dsp.held import bridged, held_samples
from emgdl.dsp.pulses import PulseTrain, find_pulses, is_locked
from emgdl.errors import require
from emgdl.io import ReadOptions, as_recording
from emgdl.io.channel import BlockChoice, Choice
from emgdl.motor_units import trains
from emgdl.motor_units.linking import link
from emgdl.motor_units.measures import measure, turning_points
from emgdl.motor_units.pulses import without_pulses
from emgdl.motor_units.result import Decomposition, MotorUnit
from emgdl.motor_units.segment import (
    Train,
    best_cutoff_hz,
    decompose_segment,
    given_segment,
    wide_band,
)
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.spans import Span, spans_of
from emgdl.motor_units.waves import summed
from emgdl.notices import notices
from emgdl.quality.artefacts import warnings_on
from emgdl.quality.choosing import marked_stretches, screened, too_short, why_declined
from emgdl.quality.screening import MIN_FS
from emgdl.quality.stretches import MIN_USED_S, Stretch
from emgdl.recording import Recording
from emgdl.utils.devices import without_autocast

NO_UNITS = "No motor unit stands out from the noise and fires steadily."
NO_FINDING = "Its units and turns may mislead, so they enter no finding."
PULSES_LEFT_OUT = "The pulses are left out of the motor units and the turns."
DENSE = (
    "In {:.1f} of {:.1f} s the pattern is too dense or unsteady to resolve, so only units of high "
    "confidence are given there. They may not be typical. Use turns and amplitude per turn, or "
    "record a weaker contraction."
)
INDISTINCT = (
    "In {:.1f} of {:.1f} s some potentials are too small or too variable to tell apart, so only "
    "units of high confidence are given there. A needle position with sharper potentials may "
    "give more."
)


def decompose(
    recording: Recording | str | os.PathLike[str],
    *,
    fs: float | None = None,
    unit: str | None = None,
    channel: Choice = None,
    block: BlockChoice = None,
    gain: float | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Decomposition:
    """Find the motor units in a recording's stretches of contraction, and measure each.

    Args:
        recording: A `Recording`, or the path of a file. It needs a rate of about 4 kHz or more.
        fs: For a file, its sampling rate in Hz, as in `emgdl.read`.
        unit: For a file, its unit, such as "uV".
        channel: For a file, the channel's name or position.
        block: For a file with several blocks or sweeps, which one, from 0, or "all".
        gain: For a file that holds the voltage after an amplifier, its gain.
        start_s: Decompose from this time on, instead of finding the stretches.
        stop_s: Likewise, up to this time.

    Examples:
        >>> recording = emgdl.Recording(emgdl.simulate("neuropathy").signal, fs=8000)
        >>> unit = emgdl.decompose(recording).units[0]
        >>> 5 < unit.rate_hz < 25, unit.potential.shape
        (True, (401,))
    """
    recording = as_recording(recording, ReadOptions(fs, unit, channel, block, gain), "decompose")
    check_rate(recording)
    return with_faults(
        decompose_stretches(recording, marked_stretches(recording, start_s, stop_s)), recording
    )


def with_faults(result: Decomposition, recording: Recording) -> Decomposition:
    """The result, with the reasons for which the screening would decline its stretches."""
    pairs = zip(result.stretches, screened(recording, result.stretches), strict=True)
    faults = list(dict.fromkeys(str(new.reason) for old, new in pairs if old.used and not new.used))
    warnings = notices("declined", [f"{fault} {NO_FINDING}" for fault in faults])
    return replace(result, faults=faults, warnings=[*result.warnings, *warnings])


def check_rate(recording: Recording) -> None:
    require(
        recording.fs >= MIN_FS,
        f"{recording.name} is sampled at {recording.fs:g} Hz, which blurs the spikes that tell "
        "motor units apart. Record or export it at 4 kHz or more.",
    )


def decompose_stretches(
    recording: Recording,
    stretches: list[Stretch],
    *,
    remove_artefacts: bool = True,
    given_firings_s: list[np.ndarray] | None = None,
) -> Decomposition:
    """Decompose those of the stretches that are marked as used.

    With `remove_artefacts`, dropouts and regular pulses are left out, and named in the warnings.
    With `given_firings_s`, those units are measured in that order, and none are searched for.
    """
    stretches = [_left_out_if_short(stretch) for stretch in stretches]
    fs = recording.fs
    signal = recording.signal
    held = np.zeros(len(signal), bool)
    pulses = []
    warnings = list(recording.warnings)
    if remove_artefacts:
        held = held_samples(signal)
        pulses = find_pulses(signal, fs)
        signal = without_pulses(bridged(signal, fs), fs, pulses)
        warnings = warnings_on(recording, pulses) + ([PULSES_LEFT_OUT] if pulses else [])
    residual = recording.signal.copy()
    held_s = 0.0
    units: list[list[Train]] = [[] for _ in given_firings_s or []]
    power = 0.0
    unexplained = 0.0
    turns = 0.0
    turn_amplitude_sum_mv = 0.0
    dense_s = 0.0
    indistinct_s = 0.0
    cutoff_hz = 0.0  # chosen in the first segment, so that all templates are comparable
    for span in spans_of(recording, stretches, held):
        with without_autocast(torch.device("cpu")):
            wide = wide_band(signal[span.read], fs)
            wide[held[span.read]] = 0
            cutoff_hz = cutoff_hz or best_cutoff_hz(wide, fs)
            if given_firings_s is None:
                segment = decompose_segment(wide, fs, cutoff_hz)
                found = [t for t in segment.trains if not _follows_pulses(t, span, fs, pulses)]
                link(units, list(_trains_without_margins(found, span, fs)), fs)
            else:
                given = _firings_in(span, given_firings_s, fs)
                segment = given_segment(wide, fs, cutoff_hz, list(given.values()))
                found = segment.trains
                for index, train in zip(given, found, strict=True):
                    units[index] += _trains_without_margins([train], span, fs, min_firings=1)
        model = np.zeros_like(wide)
        for train in found:
            model += summed(train.potential, train.firings_s * fs, len(wide))
        model[held[span.read]] = 0
        held_s += held[span.read][span.kept].sum() / fs
        wide = wide[span.kept]
        model = model[span.kept]
        residual[span.read][span.kept] -= model
        power += float(np.square(wide, dtype=float).sum())
        unexplained += float(np.square(wide - model, dtype=float).sum())
        turn_amplitudes_mv = np.abs(np.diff(turning_points(wide, SETTINGS.pattern_turn_mv)))
        turns += len(turn_amplitudes_mv)
        turn_amplitude_sum_mv += turn_amplitudes_mv.sum()
        segment_s = len(wide) / fs
        if len(turn_amplitudes_mv) >= SETTINGS.dense_turns_per_s * segment_s and segment.dense:
            dense_s += segment_s
        elif segment.dense:
            indistinct_s += segment_s

    used_s = sum(stretch.duration_s for stretch in stretches if stretch.used)
    if dense_s:
        warnings.append(DENSE.format(dense_s, used_s))
    if indistinct_s:
        warnings.append(INDISTINCT.format(indistinct_s, used_s))
    unresolved = dense_s + indistinct_s > 0
    units = [parts for parts in units if parts]
    if not (units or unresolved or (used_s and given_firings_s is not None)):
        warnings.append(NO_UNITS if used_s else str(why_declined(stretches)))
    motor_units = [_motor_unit(parts, fs) for parts in units]
    if given_firings_s is None:
        motor_units.sort(key=lambda unit: -unit.amplitude_mv)
    return Decomposition(
        units=motor_units,
        residual=residual,
        fs=fs,
        explained=max(0, 1 - unexplained / power) if power else 0,
        dense=unresolved,
        turns_per_s=turns / float(used_s - held_s) if turns else 0,
        amplitude_per_turn_mv=float(turn_amplitude_sum_mv / turns) if turns else 0,
        stretches=stretches,
        warnings=notices("units", warnings),
    )


def _left_out_if_short(stretch: Stretch) -> Stretch:
    if stretch.used and stretch.duration_s < MIN_USED_S:
        return replace(stretch, used=False, reason=too_short(stretch, MIN_USED_S))
    return stretch


def _follows_pulses(train: Train, span: Span, fs: float, pulses: list[PulseTrain]) -> bool:
    return any(is_locked(train.firings_s * fs + span.read.start, pulse, fs) for pulse in pulses)


def _firings_in(span: Span, firings_s: list[np.ndarray], fs: float) -> dict[int, np.ndarray]:
    """By the index of each unit that fires in the span, its firings timed from the span's start."""
    length_s = (span.read.stop - span.read.start) / fs
    shifted = [train - span.read.start / fs for train in firings_s]
    inside = [train[(train >= 0) & (train < length_s)] for train in shifted]
    return {index: train for index, train in enumerate(inside) if len(train)}


def _trains_without_margins(
    found: list[Train], span: Span, fs: float, min_firings: int = 3
) -> Iterator[Train]:
    """The trains without the firings in the margins, timed from the start of the recording."""
    for train in found:
        samples = train.firings_s * fs
        kept = samples[(samples >= span.kept.start) & (samples < span.kept.stop)]
        if len(kept) >= min_firings:
            yield replace(train, firings_s=(kept + span.read.start) / fs)


def _motor_unit(parts: list[Train], fs: float) -> MotorUnit:
    firings_s = np.concatenate([part.firings_s for part in parts])
    # A firing at the boundary of two segments can be found in both.
    firings_s = firings_s[np.diff(firings_s, prepend=-1) > SETTINGS.duplicate_firing_s]
    counts = [len(part.firings_s) for part in parts]
    potential = np.average([part.potential for part in parts], axis=0, weights=counts)
    error = np.average([part.error for part in parts], axis=0, weights=counts)
    rate_hz, interval_cv = trains.rate_and_variation(firings_s)
    return MotorUnit(
        firings_s=firings_s,
        potential=potential,
        rate_hz=rate_hz,
        interval_cv=interval_cv,
        jiggle=float(np.average([part.jiggle for part in parts], weights=counts)),
        confidence=float(np.average([part.confidence for part in parts], weights=counts)),
        **asdict(measure(potential, fs, error)),
    )
