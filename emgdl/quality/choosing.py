"""The stretches of a recording to analyse: found, or chosen by the user."""

from dataclasses import replace

import torch

from emgdl.errors import listing, require
from emgdl.notices import notices, prefixed
from emgdl.quality.measures import Measures
from emgdl.quality.raw import RawSignal
from emgdl.quality.screening import fault_of
from emgdl.quality.stretches import (
    CONTRACTION,
    FLAT,
    MIN_USED_S,
    MOVEMENT,
    REST,
    Stretch,
    is_too_short,
    stretches_of,
)
from emgdl.recording import Recording
from emgdl.utils.devices import without_autocast

NOT_CHOSEN = "not chosen"
_REASONS = {
    REST: "The muscle is at rest.",
    MOVEMENT: "It has a swinging baseline or a burst, as when the needle moves.",
    FLAT: "It is flat.",
    NOT_CHOSEN: "It lies outside the chosen start and stop.",
}


def marked_stretches(
    recording: Recording,
    start_s: float | None = None,
    stop_s: float | None = None,
    *,
    bridge: bool = True,
    raw: RawSignal | None = None,
) -> list[Stretch]:
    """All its stretches. The contractions are marked as used, and the others have a reason."""
    chosen_by_user = (start_s, stop_s) != (None, None)
    if chosen_by_user:
        stretches = _split_at(recording, start_s, stop_s)
    else:
        stretches = stretches_of(raw or RawSignal(recording.signal, recording.fs), bridge=bridge)
    marked = []
    for stretch in stretches:
        reason = _REASONS.get(stretch.kind)
        if not (reason or chosen_by_user) and is_too_short(stretch, stretches):
            reason = too_short(stretch, MIN_USED_S)
        marked.append(replace(stretch, used=reason is None, reason=reason))
    return marked


def screened(recording: Recording, stretches: list[Stretch]) -> list[Stretch]:
    """The stretches, of which those that no model would accept are no longer used."""
    raw = RawSignal(recording.signal, recording.fs)
    marked = []
    for stretch in stretches:
        part = raw.part(*stretch.samples(raw.fs))
        fault = None
        if stretch.used and len(part.samples):
            with without_autocast(torch.device("cpu")):
                faults = (fault_of(Measures(part.part(at.start, at.stop))) for at in part.pieces())
                fault = next(filter(None, faults), None)
        marked.append(replace(stretch, used=False, reason=fault) if fault else stretch)
    return marked


def too_short(stretch: Stretch, min_s: float) -> str:
    return f"It is too short: {stretch.duration_s:.3g} s, under {min_s:.3g}."


def _split_at(recording: Recording, start_s: float | None, stop_s: float | None) -> list[Stretch]:
    """The stretch between two times, and what lies around it."""
    end_s = recording.duration_s
    start_s = start_s or 0
    stop_s = end_s if stop_s is None else stop_s
    require(
        0 <= start_s < stop_s <= end_s + 0.005,  # the printed length is rounded
        f"{recording.name} lasts {end_s:.2f} s, so it has no stretch from {start_s:g} to "
        f"{stop_s:g} s. Change --start or --stop (in Python, start_s or stop_s).",
    )
    stretches = [
        Stretch(0, start_s, NOT_CHOSEN),
        Stretch(start_s, min(stop_s, end_s), CONTRACTION),
        Stretch(stop_s, end_s, NOT_CHOSEN),
    ]
    return [s for s in stretches if s.duration_s > 0 or s.kind == CONTRACTION]


def why_declined(stretches: list[Stretch]) -> str | None:
    """The reason of the longest contraction, when none is used."""
    longest = max(stretches, key=lambda stretch: (stretch.kind == CONTRACTION, stretch.duration_s))
    if longest.reason is None:
        return None
    (reason,) = notices("declined", [longest.reason])
    if len(stretches) == 1:
        return reason
    return prefixed(f"No stretch is usable. The best was {longest}: ", reason)


def what_was_used(stretches: list[Stretch]) -> str | None:
    """In a sentence, unless the recording was kept whole."""
    if len(stretches) < 2:
        return None
    used = listing(stretch for stretch in stretches if stretch.used) or "nothing"
    left_out = [
        f"{stretch} ({stretch.reason})" if stretch.kind == CONTRACTION else stretch
        for stretch in stretches
        if not stretch.used
    ]
    return f"Used {used}. Left out {listing(left_out)}."
