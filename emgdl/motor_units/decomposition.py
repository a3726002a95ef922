"""Decomposing a recording, block by block."""

import os
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import torch

from emgdl.devices import without_autocast
from emgdl.errors import require
from emgdl.io import ReadOptions, as_recording
from emgdl.io.channel import Choice
from emgdl.motor_units import trains
from emgdl.motor_units.block import Train, best_cutoff_hz, decompose_block, wide_band
from emgdl.motor_units.linking import link
from emgdl.motor_units.measures import measure, turning_points
from emgdl.motor_units.result import Decomposition, MotorUnit
from emgdl.motor_units.spans import Span, spans_of
from emgdl.motor_units.waves import summed
from emgdl.quality.choosing import marked_stretches, too_short, why_declined
from emgdl.quality.screening import MIN_FS
from emgdl.quality.stretches import MIN_USED_S, Stretch
from emgdl.recording import Recording

PATTERN_TURN_MV = 0.1  # Willison's
NO_UNITS = "No motor unit stands out from the noise and fires steadily."
DENSE = (
    "In {:.1f} of {:.1f} s the pattern is too dense or unsteady to resolve, so there only the sure "
    "units are given. They may not be typical. Use turns and amplitude per turn, or record a "
    "weaker contraction."
)


def decompose(
    recording: Recording | str | os.PathLike[str],
    *,
    fs: float | None = None,
    unit: str | None = None,
    channel: Choice = None,
    block: int | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Decomposition:
    """Find the motor units in a recording's stretches of contraction, and measure each.

    Args:
        recording: A `Recording`, or the path of a file. It needs a rate of about 4 kHz or more.
        fs: For a file, its sampling rate in Hz, as in `emgdl.read`.
        unit: For a file, its unit, such as "uV".
        channel: For a file, the channel's name or position.
        block: For a file with several blocks or sweeps, which one, from 0.
        start_s: Decompose from this time on, instead of finding the stretches.
        stop_s: Likewise, up to this time.

    Examples:
        >>> recording = emgdl.Recording(emgdl.simulate("neuropathy").signal, fs=8000)
        >>> unit = emgdl.decompose(recording).units[0]
        >>> 5 < unit.rate_hz < 25, unit.potential.shape
        (True, (401,))
    """
    recording = as_recording(recording, ReadOptions(fs, unit, channel, block), "decompose")
    require(
        recording.fs >= MIN_FS,
        f"{recording.name} is sampled at {recording.fs:g} Hz, which blurs the spikes that tell "
        "motor units apart. Record or export it at 4 kHz or more.",
    )
    return decompose_stretches(recording, marked_stretches(recording, start_s, stop_s))


def decompose_stretches(recording: Recording, stretches: list[Stretch]) -> Decomposition:
    """Decompose those of the stretches that are marked as used."""
    stretches = [_left_out_if_short(stretch) for stretch in stretches]
    fs, residual = recording.fs, recording.signal.copy()
    units: list[list[Train]] = []
    power = unexplained = turns = swing_mv = 0.0
    dense_s = cutoff_hz = 0.0
    for span in spans_of(recording, stretches):
        with without_autocast(torch.device("cpu")):
            wide = wide_band(recording.signal[span.read], fs)
            cutoff_hz = cutoff_hz or best_cutoff_hz(wide, fs)  # one for all, so templates compare
            block = decompose_block(wide, fs, cutoff_hz)
        model = np.zeros_like(wide)
        for train in block.trains:
            model += summed(train.potential, train.firings_s * fs, len(wide))
        wide, model = wide[span.own], model[span.own]
        residual[span.read][span.own] -= model
        power += float(np.square(wide, dtype=float).sum())
        unexplained += float(np.square(wide - model, dtype=float).sum())
        swings = np.abs(np.diff(turning_points(wide, PATTERN_TURN_MV)))
        turns, swing_mv = turns + len(swings), swing_mv + swings.sum()
        dense_s += len(wide) / fs if block.dense else 0
        link(units, list(_own_trains(block.trains, span, fs)), fs)

    used_s = sum(stretch.duration_s for stretch in stretches if stretch.used)
    warnings = list(recording.warnings)
    if dense_s:
        warnings.append(DENSE.format(dense_s, used_s))
    elif not units:
        warnings.append(NO_UNITS if used_s else str(why_declined(stretches)))
    return Decomposition(
        units=sorted((_motor_unit(u, fs) for u in units), key=lambda unit: -unit.amplitude_mv),
        residual=residual,
        fs=fs,
        explained=max(0, 1 - unexplained / power) if power else 0,
        dense=dense_s > 0,
        turns_per_s=turns / used_s if turns else 0,
        amplitude_per_turn_mv=float(swing_mv / turns) if turns else 0,
        stretches=stretches,
        warnings=warnings,
    )


def _left_out_if_short(stretch: Stretch) -> Stretch:
    if stretch.used and stretch.duration_s < MIN_USED_S:
        return replace(stretch, used=False, reason=too_short(stretch, MIN_USED_S))
    return stretch


def _own_trains(found: list[Train], span: Span, fs: float) -> Iterator[Train]:
    """Without the firings in the margins, and timed from the start of the recording."""
    for train in found:
        samples = train.firings_s * fs
        own = samples[(samples >= span.own.start) & (samples < span.own.stop)]
        if len(own) > 2:
            yield replace(train, firings_s=(own + span.read.start) / fs)


def _motor_unit(parts: list[Train], fs: float) -> MotorUnit:
    firings_s = np.concatenate([part.firings_s for part in parts])
    # Two blocks can each place a firing at their border on their own side of it.
    firings_s = firings_s[np.diff(firings_s, prepend=-1) > 0.001]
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
