"""Warnings on what a recording holds besides the muscle: dropouts, pulses and a wrong unit."""

import numpy as np

from emgdl.dsp.pulses import PulseTrain, find_pulses
from emgdl.errors import listing
from emgdl.io.channel import MAX_DAMAGED_SHARE, MAX_GAP_S
from emgdl.io.reconcile import PLAUSIBLE_SD_MV, standard_deviation
from emgdl.notices import Notice, notices
from emgdl.quality.raw import RawSignal
from emgdl.recording import Recording

MAINS_HZ = (50, 60)
MAINS_TOLERANCE = 0.01


def warnings_on(
    recording: Recording, pulses: list[PulseTrain] | None = None, raw: RawSignal | None = None
) -> list[str]:
    """The reader's warnings, and those on the signal. Pass its `pulses` and `raw` if they exist."""
    raw = raw or RawSignal(recording.signal, recording.fs)
    if pulses is None:
        pulses = [train for at in raw.pieces() for train in find_pulses(raw.samples[at], raw.fs)]
    found = [
        *_amplitude_warnings(recording, raw),
        *_held_sample_warnings(recording, raw.held_runs),
        *dict.fromkeys(_pulse_warning(train.rate_hz) for train in pulses),
    ]
    return [*recording.warnings, *notices("signal", found)]


def _amplitude_warnings(recording: Recording, raw: RawSignal) -> list[str]:
    if any("implausible for needle EMG" in warning for warning in recording.warnings):
        return []
    sd = standard_deviation(raw.live)
    if not sd or PLAUSIBLE_SD_MV[0] <= sd <= PLAUSIBLE_SD_MV[1]:
        return []
    text = f"The signal's SD is {sd:.2g} mV, which is implausible for needle EMG. Check the unit."
    return [Notice("signal", text, 'Give it as in Recording(x, fs, unit="uV").')]


def _held_sample_warnings(recording: Recording, runs: np.ndarray) -> list[str]:
    lengths_s = np.diff(runs)[:, 0] / recording.fs
    at_end = (runs[:, 0] == 0) | (runs[:, 1] == len(recording.signal))
    warnings = [
        f"Its {'last' if start else 'first'} {length_s:.3g} s are constant: padding or a dropout."
        for start, length_s in zip(runs[at_end, 0], lengths_s[at_end], strict=True)
    ]
    if at_end.all():
        return warnings
    lost_s = lengths_s[~at_end]
    share = lost_s.sum() / recording.duration_s
    times = listing((f"{start / recording.fs:.2f}" for start in runs[~at_end, 0]), most=6)
    warning = (
        f"It has {len(lost_s):,} dropout{'s' if len(lost_s) > 1 else ''}, where the signal is "
        f"constant, at {times} s. {share:.1%} of it is lost, and the longest gap is "
        f"{1000 * lost_s.max():.0f} ms."
    )
    if share > MAX_DAMAGED_SHARE or round(lost_s.max(), 3) > MAX_GAP_S:
        warning += (
            f" That is over the limit for missing samples ({MAX_DAMAGED_SHARE:.0%}, or "
            f"{1000 * MAX_GAP_S:.0f} ms at a time), so the result is less sure. Record it again."
        )
    return [*warnings, warning]


def _pulse_warning(rate_hz: float) -> str:
    found = f"Sharp pulses recur at {rate_hz:.3g} Hz, more regularly than a motor unit fires."
    for mains_hz in MAINS_HZ:
        multiple = max(1, round(rate_hz / mains_hz))
        if abs(rate_hz / (multiple * mains_hz) - 1) < MAINS_TOLERANCE:
            return (
                f"{found} They are spikes from the {mains_hz} Hz mains, or from a stimulator, and "
                "can change a call. Check the ground, and switch off nearby equipment."
            )
    return f"{found} They probably come from a stimulator, and can change a call. Switch it off."
