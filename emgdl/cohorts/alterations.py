"""Changes to a raw recording that leave the muscle as it is, with which a model is tested.

They take other forms than `Augment` draws, so that a model cannot have learnt them by heart.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from emgdl.cohorts.noises import Colour, noise_of, with_noise
from emgdl.recording import Recording

Alteration = Callable[[Recording], Recording]
COLOURS: tuple[Colour, ...] = ("white", "lowpassed", "pink")


def scaled(factor: float | np.ndarray, recording: Recording) -> Recording:
    """Scale about the baseline, which neither the effort nor a dropout moves."""
    baseline = np.median(recording.signal)
    return replace(recording, signal=baseline + factor * (recording.signal - baseline))


def wavering(recording: Recording) -> Recording:
    return scaled(1 + 0.3 * np.sin(2 * np.pi * _time_s(recording)), recording)


def ramped(recording: Recording) -> Recording:
    return scaled(np.linspace(0.6, 1.4, len(recording.signal)), recording)


def with_dropouts(recording: Recording) -> Recording:
    return scaled(_time_s(recording) % 1 <= 0.9, recording)


def at_4_khz(recording: Recording) -> Recording:
    from scipy.signal import resample_poly  # slow to import

    if recording.fs <= 4000:
        return recording
    ratio = Fraction(4000 / recording.fs).limit_denominator(2000)
    signal = resample_poly(recording.signal, ratio.numerator, ratio.denominator, padtype="mean")
    return replace(recording, signal=signal, fs=recording.fs * ratio)


def narrow_band(recording: Recording) -> Recording:
    return filtered("bandpass", (40, min(2500, 0.45 * recording.fs)), 2, recording)


def filtered(
    kind: str, cutoff_hz: float | tuple[float, float], order: int, recording: Recording
) -> Recording:
    """A causal filter, which shifts the phase as a real amplifier's does."""
    from scipy.signal import butter, sosfilt

    sections = butter(order, cutoff_hz, kind, fs=recording.fs, output="sos")
    return replace(recording, signal=sosfilt(sections, recording.signal - recording.signal[0]))


def rounded(step_mv: float, recording: Recording) -> Recording:
    return replace(recording, signal=step_mv * np.round(recording.signal / step_mv))


def noisy(colour: Colour, snr_db: float, recording: Recording) -> Recording:
    rng = np.random.default_rng(zlib.crc32(recording.signal.tobytes()))
    noise = noise_of(colour, len(recording.signal), recording.fs, rng)
    return replace(recording, signal=with_noise(recording.signal, noise, recording.fs, snr_db))


def _time_s(recording: Recording) -> np.ndarray:
    return np.arange(len(recording.signal)) / recording.fs


UNCHANGED = "none"
ALTERATIONS: dict[str, Alteration] = {
    UNCHANGED: lambda recording: recording,
    "effort wavers by 30% at 1 Hz": wavering,
    "effort rises from 60% to 140%": ramped,
    "10% lost in dropouts": with_dropouts,
    "resampled to 4 kHz": at_4_khz,
    "a 40-2,500 Hz amplifier": narrow_band,
    "leads swapped": partial(scaled, -1),
    "gain halved": partial(scaled, 0.5),
    **{
        f"{colour} noise at {db} dB": partial(noisy, colour, db)
        for db in (15, 5)
        for colour in COLOURS
    },
}
# These remove evidence, so the right answer to them is an uncertain one.
RECORDER_SETTINGS: dict[str, Alteration] = {
    "steps of 22 µV": partial(rounded, 0.022),
    **{
        f"{side}-pass of {hz} Hz, order {order}": partial(filtered, f"{side}pass", hz, order)
        for side, hz, order in [
            ("high", 100, 1),
            ("high", 200, 2),
            ("high", 500, 1),
            ("low", 400, 1),
            ("low", 500, 2),
            ("low", 600, 4),
        ]
    },
}
