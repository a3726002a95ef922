"""Which stretches of a recording a model will classify, and why not the others."""

from dataclasses import replace

import torch

from emgdl.dsp.filters import resampled_length
from emgdl.errors import require
from emgdl.pipeline import SignalPipeline
from emgdl.quality.measures import assess
from emgdl.quality.screening import Reference, noise_warning, objection
from emgdl.quality.stretches import (
    CONTRACTION,
    FLAT,
    MIN_USED_S,
    MOVEMENT,
    REST,
    Stretch,
    find_stretches,
    is_too_short,
)
from emgdl.recording import Recording

NOT_CHOSEN = "not chosen"
_REASONS = {
    REST: "The muscle is at rest.",
    MOVEMENT: "It has a swinging baseline or a burst, as when the needle moves.",
    FLAT: "It is flat.",
    NOT_CHOSEN: "It lies outside the chosen start and stop.",
}


def judged_stretches(
    recording: Recording,
    pipeline: SignalPipeline,
    reference: Reference,
    start_s: float | None,
    stop_s: float | None,
) -> tuple[list[Stretch], list[str]]:
    """The stretches, each used or with a reason, and lesser doubts about the used ones."""
    signal, fs = torch.from_numpy(recording.signal), recording.fs
    by_hand = (start_s, stop_s) != (None, None)
    stretches = chosen(recording, start_s, stop_s) if by_hand else find_stretches(signal, fs)
    judged, doubts = [], []
    for stretch in stretches:
        part = signal[slice(*stretch.samples(fs))]
        too_short = f"It is too short: {stretch.duration_s:.3g} s, under"
        if stretch.kind != CONTRACTION:
            reason: str | None = _REASONS[stretch.kind]
        elif not len(part) or resampled_length(len(part), fs, pipeline.fs) < pipeline.reach:
            reason = f"{too_short} {pipeline.preprocess.window_s:.3g}."
        elif not by_hand and is_too_short(stretch, stretches):
            reason = f"{too_short} {MIN_USED_S}."
        else:
            quality = assess(part, fs)
            reason = objection(quality, fs, reference)
            if not reason and (doubt := noise_warning(quality, reference)):
                doubts.append(doubt)
        judged.append(replace(stretch, used=reason is None, reason=reason))
    return judged, doubts[:1]


def chosen(recording: Recording, start_s: float | None, stop_s: float | None) -> list[Stretch]:
    """The stretch between two times, and what lies around it."""
    end_s = recording.duration_s
    start_s, stop_s = start_s or 0, end_s if stop_s is None else stop_s
    require(
        0 <= start_s < stop_s <= end_s + 0.005,  # as its length is printed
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
    if len(stretches) == 1:
        return longest.reason
    return f"No stretch is usable. The best was {longest}: {longest.reason}"
