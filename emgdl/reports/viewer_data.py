"""The signals and potentials that templates/viewer.js draws, within a limit on the page's size."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from emgdl.dsp.filters import resample
from emgdl.motor_units.measures import upsampled
from emgdl.motor_units.result import MotorUnit
from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording

PAGE_FS = (8000, 24_000)  # browsers play nothing slower, and faster adds only bytes
# A sample takes 2.7 bytes of the page.
SIGNAL_SAMPLES = 3_000_000
POTENTIAL_SAMPLES = 3_000_000
OPENING_S = 0.3
INKS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#8C6D31"]
INKS += ["#C1272D", "#7F9A00", "#00727A", "#555555"]


@dataclass(frozen=True)
class Allowance:
    """What a page has room for: a rate, and a share of each recording's length and potentials."""

    fs: float
    signal_share: float
    potential_share: float

    @classmethod
    def of(cls, recordings: Sequence[tuple[Recording, list[MotorUnit]]]) -> "Allowance":
        total_s = sum(recording.duration_s for recording, _ in recordings)
        fs = float(np.clip(SIGNAL_SAMPLES / total_s, *PAGE_FS))
        potential_samples = sum(
            len(units) * len(upsampled(units[0].potential, recording.fs).mv)
            for recording, units in recordings
            if units
        )
        return cls(
            fs,
            signal_share=min(1, SIGNAL_SAMPLES / PAGE_FS[0] / total_s),
            potential_share=min(1, POTENTIAL_SAMPLES / max(potential_samples, 1)),
        )


def viewer_data(
    recording: Recording, stretches: list[Stretch], units: list[MotorUnit], allowance: Allowance
) -> tuple[dict[str, Any], list[str]]:
    """The data, and sentences on what was left out. Its times count from its `startS`."""
    used = [stretch for stretch in stretches if stretch.used] or stretches
    longest = max(used, key=lambda stretch: stretch.duration_s)
    count = max(1, round(allowance.signal_share * len(recording.signal)))
    first = min(round(int(longest.start_s) * recording.fs), len(recording.signal) - count)
    part = recording.signal[first : first + count]
    start_s = first / recording.fs
    length_s = len(part) / recording.fs
    fs = float(np.clip(recording.fs, PAGE_FS[0], allowance.fs))
    fs = fs if recording.fs > PAGE_FS[0] / 100 else recording.fs  # so slow that it is not EMG
    signal = resample(torch.from_numpy(part - np.median(part)), recording.fs, fs).numpy()
    opening_s = max(0, longest.start_s - start_s)
    shown = signal[round(opening_s * fs) : round((longest.stop_s - start_s) * fs)]
    reach_mv = np.quantile(np.abs(shown - np.median(shown)), 0.9995) if len(shown) else 1
    drawn = int(allowance.potential_share * len(units))
    data = {
        **_packed(signal),
        # Resampling rounds the ratio of the rates, which would add up over a long recording.
        "fs": len(signal) / length_s,
        "startS": start_s,
        "openAt": opening_s + _typical_start_s(shown, fs),
        "openFor": OPENING_S,
        "reachMv": float(reach_mv),
        "stretches": [[s.start_s - start_s, s.stop_s - start_s, s.kind, s.used] for s in stretches],
        "units": [
            _unit(unit, index, start_s, length_s)
            | (_potential(unit, recording.fs) if index < drawn else {})
            for index, unit in enumerate(units)
        ],
    }
    left_out = []
    if len(part) < len(recording.signal):
        left_out.append(
            f"To keep the page small, the trace holds only {start_s:.1f} to "
            f"{start_s + length_s:.1f} s of {recording.duration_s:.1f} s. The results use it all."
        )
    if drawn < len(units):
        left_out.append(
            f"To keep the page small, only {drawn} of {len(units)} potentials are drawn and can be "
            "marked. The results use all of them."
        )
    return data, left_out


def _unit(unit: MotorUnit, index: int, start_s: float, length_s: float) -> dict[str, Any]:
    times_s = unit.firings_s - start_s
    return {
        "title": str(index + 1),
        "colour": INKS[index % len(INKS)],
        "unstable": (unit.automatic or unit).unstable_duration,
        "automatic": {"firings": len(times_s), **(unit.automatic or unit).measures()},
        "firings": times_s[(times_s >= 0) & (times_s <= length_s)].round(5).tolist(),
    }


def _potential(unit: MotorUnit, fs: float) -> dict[str, Any]:
    wave = upsampled(unit.potential, fs)
    timing = {"fs": 1000 / wave.step_ms, "stepMs": wave.step_ms, "middle": wave.middle}
    return {**_packed(wave.mv), **timing, "noiseMv": unit.noise_mv}


def _packed(mv: np.ndarray) -> dict[str, Any]:
    step_mv = float(np.abs(mv).max()) / 32767 or 1.0
    counts = np.rint(mv.astype(float) / step_mv).astype("<i2")
    return {"counts": base64.b64encode(counts.tobytes()).decode(), "stepMv": step_mv}


def _typical_start_s(x: np.ndarray, fs: float) -> float:
    """Of the window whose activity, at its loudest, quietest and on average, is the most usual."""
    pieces = 10
    size = max(2, round(OPENING_S * fs / pieces))
    if len(x) < pieces * size:
        return 0
    windows = x[: len(x) // (pieces * size) * pieces * size].reshape(-1, pieces, size)
    levels = np.log(windows.std(axis=-1) + 1e-9)
    traits = np.stack([levels.min(axis=1), levels.mean(axis=1), levels.max(axis=1)])
    oddness = np.abs(traits - np.median(traits, axis=1, keepdims=True)).sum(axis=0)
    return int(oddness.argmin()) * pieces * size / fs
