"""What a page needs to show a recording and its motor units. templates/viewer.js draws it."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib import ticker
from matplotlib.figure import Figure

from emgdl.dsp.filters import resample
from emgdl.motor_units.result import Decomposition, MotorUnit
from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording
from emgdl.reports.pages import render
from emgdl.reports.style import canvas, legend
from emgdl.reports.unit_tables import Named, in_brief, patient_rows, unit_rows

PAGE_FS = (8000, 24_000)  # browsers play nothing slower, and faster adds only bytes
PAGE_SAMPLES = 3_000_000  # beyond these, the rate is lowered
OPENING_S = 0.3
INKS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#8C6D31"]
INKS += ["#C1272D", "#7F9A00", "#00727A", "#555555"]


def units_section(
    recording: Recording, stretches: list[Stretch], result: Decomposition | None
) -> dict[str, Any]:
    """Without a result, the section shows the signal alone."""
    units = result.units if result else []
    warnings = result.warnings if result else []
    fs = float(np.clip(min(recording.fs, PAGE_SAMPLES / recording.duration_s), *PAGE_FS))
    fs = fs if recording.fs > PAGE_FS[0] / 100 else recording.fs  # so slow that it is not EMG
    centred = torch.from_numpy(recording.signal - np.median(recording.signal))
    signal = resample(centred, recording.fs, fs).numpy()
    used = [stretch for stretch in stretches if stretch.used] or stretches
    longest = max(used, key=lambda stretch: stretch.duration_s)
    shown = signal[slice(*longest.samples(fs))]
    reach_mv = np.quantile(np.abs(shown - np.median(shown)), 0.9995) if len(shown) else 1
    viewer = {
        **_packed(signal),
        # Resampling rounds the ratio of the rates, which would add up over a long recording.
        "fs": len(signal) / recording.duration_s,
        "openAt": longest.start_s + _typical_start_s(shown, fs),
        "openFor": OPENING_S,
        "reachMv": float(reach_mv),
        "stretches": [[s.start_s, s.stop_s, s.kind, s.used] for s in stretches],
        "units": [_drawn(unit, k, recording.fs) for k, unit in enumerate(units)],
    }
    stretch_rows = [["from (s)", "to (s)", "holds", "use"]] + [
        [f"{s.start_s:.2f}", f"{s.stop_s:.2f}", s.kind, s.reason or "It was used."]
        for s in stretches
    ]
    return {
        "name": recording.name,
        "viewer": viewer,
        "stretches": stretch_rows if len(stretches) > 1 else None,
        "decomposition": result,
        "brief": in_brief(result) if result else None,
        "notes": [text for text in warnings if text not in recording.warnings],
        "units": unit_rows(units) if units else None,
    }


def patient_section(sections: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """The units of all the recordings together."""
    results = [(s["name"], s["decomposition"]) for s in sections if s["decomposition"]]
    if not any(result.units for _, result in results):
        return None
    potentials = [
        _drawn(unit, index, result.fs) | {"title": f"{index + 1}.{number}", "firings": []}
        for index, (_, result) in enumerate(results)
        for number, unit in enumerate(result.units, 1)
    ]
    numbered = [(f"{k}. {name}", result) for k, (name, result) in enumerate(results, 1)]
    return {"rows": patient_rows(numbered), "units": potentials, "scatter": _scatter(numbered)}


def decomposition_report(sections: Sequence[dict[str, Any]], *, patient: bool) -> str:
    together = patient_section(sections) if patient else None
    return render("decomposition.html", sections=sections, together=together)


def _drawn(unit: MotorUnit, index: int, fs: float) -> dict[str, Any]:
    return {
        **_packed(unit.potential),
        "fs": fs,
        "title": str(index + 1),
        "caption": f"{unit.amplitude_mv:.2f} mV, {unit.duration_ms:.1f} ms",
        "colour": INKS[index % len(INKS)],
        "marksMs": [unit.onset_ms, unit.end_ms],
        "firings": unit.firings_s.round(5).tolist(),
    }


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


def _scatter(results: Sequence[Named]) -> Figure:
    figure, (axes,) = canvas(8.6, 3.6)
    for index, (name, result) in enumerate(results):
        points = [[u.duration_ms for u in result.units], [u.amplitude_mv for u in result.units]]
        axes.plot(*points, "o", color=INKS[index % len(INKS)], label=name)
    axes.set(xlabel="duration (ms)", ylabel="amplitude (mV)", yscale="log", xlim=(0, None))
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    legend(axes, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(results) // 16)
    return figure
