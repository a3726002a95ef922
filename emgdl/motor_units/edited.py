"""Measuring motor units whose firings come from an EMGLAB annotation file."""

import os
from dataclasses import replace

import numpy as np

from emgdl.errors import listing, require
from emgdl.io.eaf import AnnotatedUnit, read_eaf
from emgdl.motor_units.decomposition import check_rate, decompose_stretches, with_faults
from emgdl.motor_units.result import Decomposition
from emgdl.notices import notices
from emgdl.quality.choosing import marked_stretches
from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording

MIN_FIRINGS = 3  # for a rate and its variation
MIN_EXPLAINED = 0.05
EDITED = "The firings come from an edited annotation file, so their confidence is given as 1."
POOR_FIT = (
    "These firings explain almost none of the signal. Check that the annotation file belongs to "
    "this recording."
)


def measure_edited(
    recording: Recording,
    path: str | os.PathLike[str],
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Decomposition:
    """Average and measure the units of an .eaf in its order. Its own templates are not used."""
    check_rate(recording)
    annotated = read_eaf(path, recording.source.channel if recording.source else None)
    require(annotated, f"{path} assigns no firing to a unit. Save it again from EMGLAB.")
    times_s = np.concatenate([unit.firings_s for unit in annotated])
    require(
        times_s.min() >= 0 and times_s.max() <= recording.duration_s,
        f"{path} has firings from {times_s.min():.2f} to {times_s.max():.2f} s, but "
        f"{recording.name} lasts {recording.duration_s:.2f} s. Name the file that belongs to it.",
    )
    stretches = marked_stretches(recording, start_s, stop_s)
    if (start_s, stop_s) == (None, None) and len(_used_times(times_s, stretches)) < len(times_s):
        # The file's firings take precedence over the automatic search for contractions.
        stretches = marked_stretches(recording, 0, None)
    chosen = [unit._replace(firings_s=_used_times(unit.firings_s, stretches)) for unit in annotated]
    kept = [unit for unit in chosen if len(np.unique(unit.firings_s)) >= MIN_FIRINGS]
    given = [np.unique(unit.firings_s) for unit in kept]
    result = with_faults(
        decompose_stretches(recording, stretches, given_firings_s=given), recording
    )
    warnings = [*result.warnings, EDITED, *_numbering_warnings(annotated, kept)]
    if result.units and result.explained < MIN_EXPLAINED:
        warnings.append(POOR_FIT)
    return replace(result, warnings=notices("units", warnings))


def _used_times(times_s: np.ndarray, stretches: list[Stretch]) -> np.ndarray:
    inside = np.zeros(len(times_s), bool)
    for stretch in stretches:
        if stretch.used:
            inside |= (times_s >= stretch.start_s) & (times_s <= stretch.stop_s)
    return times_s[inside]


def _numbering_warnings(annotated: list[AnnotatedUnit], kept: list[AnnotatedUnit]) -> list[str]:
    numbers = [unit.number for unit in kept]
    warnings = []
    if few := [unit.number for unit in annotated if unit.number not in numbers]:
        warnings.append(
            f"The file's units with fewer than {MIN_FIRINGS} firings are left out: {listing(few)}."
        )
    if changes := [f"{old} is {new}" for new, old in enumerate(numbers, 1) if old != new]:
        warnings.append(f"The file's units are renumbered: {listing(changes, most=len(changes))}.")
    return warnings
