"""One recording's part of the page: its trace, its units, and the technical details."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from emgdl.examination.units import counts_toward_means
from emgdl.inference.prediction import Prediction
from emgdl.motor_units.result import Decomposition, MotorUnit
from emgdl.notices import of_kind
from emgdl.quality.measures import assess, describe
from emgdl.quality.stretches import CONTRACTION, Stretch
from emgdl.recording import Recording
from emgdl.reports.normal_tables import beside_normals
from emgdl.reports.style import colours
from emgdl.reports.unit_tables import in_brief
from emgdl.reports.viewer_data import Allowance, viewer_data
from emgdl.reports.wording import for_page, notes

MOST_POINTS = 200  # of each class's probability over time


class ShownSite(NamedTuple):
    """A recording with its units, its call, or both."""

    name: str
    recording: Recording
    decomposition: Decomposition | None
    cloud: np.ndarray
    prediction: Prediction | None = None

    @property
    def units(self) -> list[MotorUnit]:
        return self.decomposition.units if self.decomposition else []


def site_section(site: ShownSite, allowance: Allowance, shown: Sequence[str]) -> dict[str, Any]:
    """`shown` are the warnings that the page gives elsewhere."""
    name, recording, decomposition, _, prediction = site
    results = [result for result in (prediction, decomposition) if result]
    stretches = results[0].stretches
    faults = decomposition.faults if decomposition else []
    excluded = bool(faults)
    if excluded:
        stretches = [replace(s, used=False, reason=s.reason or faults[0]) for s in stretches]
    viewer, left_out = viewer_data(recording, stretches, site.units, allowance)
    warnings = [warning for result in results for warning in result.warnings]
    shown = [*shown, *of_kind("side", warnings), *of_kind("muscle", warnings)]  # as conflicts
    stretch_rows = [["from (s)", "to (s)", "holds", "use"]] + [
        [f"{s.start_s:.2f}", f"{s.stop_s:.2f}", s.kind, for_page(s.reason or "It was used.")]
        for s in stretches
    ]
    return {
        "name": name,
        "prediction": prediction,
        "viewer": viewer | {"excluded": excluded},
        "excluded": excluded,
        "brief": in_brief(decomposition) if decomposition else "Its rate is too low for units.",
        "notes": notes([prediction.reason if prediction else None, *warnings, *left_out], shown),
        "units": [(unit, counts_toward_means(unit) and not excluded) for unit in site.units],
        "stretches": stretch_rows if len(stretches) > 1 else None,
        "quality": _quality(recording, stretches),
        "over_time": _over_time(prediction, recording.duration_s) if prediction else None,
        "normals_effect": prediction.normals_effect if prediction else None,
        "beside_normals": beside_normals(prediction)
        if prediction and prediction.measures
        else None,
    }


def _quality(recording: Recording, stretches: list[Stretch]) -> list[list[str]]:
    """A row for the longest used stretch, and for the longest contraction that was declined."""
    ordered = sorted(
        stretches, key=lambda stretch: (stretch.kind == CONTRACTION, stretch.duration_s)
    )
    longest = {s.used: s for s in ordered if s.kind == CONTRACTION} or {False: ordered[-1]}
    rows: list[dict[str, str]] = []
    for stretch in sorted(longest.values(), key=lambda own: own.start_s):
        signal = torch.from_numpy(recording.signal[slice(*stretch.samples(recording.fs))])
        if len(signal) or not rows:
            facts = {"stretch": f"{stretch.start_s:.1f} to {stretch.stop_s:.1f} s"}
            facts |= {"used": "yes" if stretch.used else "no", "rate": f"{recording.fs:g} Hz"}
            rows.append(facts | describe(assess(signal, recording.fs)))
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def _over_time(prediction: Prediction, duration_s: float) -> dict[str, tuple[str, str]]:
    """Each class's colour, and the points of its line in a box of 1000 by 100."""
    windows = prediction.window_probabilities
    # A model that reads only whole stretches repeats one answer, which is not worth a figure.
    if len(np.unique(windows, axis=0)) <= sum(stretch.used for stretch in prediction.stretches):
        return {}
    parts = np.array_split(np.arange(len(windows)), min(MOST_POINTS, len(windows)))
    xs = [1000 * prediction.start_s[part].mean() / duration_s for part in parts]
    heights = np.array([100 * (1 - windows[part].mean(axis=0)) for part in parts])
    palette = colours(list(prediction.probabilities))
    return {
        name: (colour, " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs, ys, strict=True)))
        for (name, colour), ys in zip(palette.items(), heights.T, strict=True)
    }
