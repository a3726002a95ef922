"""Which stretches of a recording a model will classify, and why not the others."""

from dataclasses import replace

import torch

from emgdl.dsp.filters import resampled_length
from emgdl.pipeline import SignalPipeline
from emgdl.quality.choosing import marked_stretches, too_short
from emgdl.quality.measures import assess
from emgdl.quality.screening import Reference, noise_warning, objection
from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording


def judged_stretches(
    recording: Recording,
    pipeline: SignalPipeline,
    reference: Reference,
    start_s: float | None,
    stop_s: float | None,
) -> tuple[list[Stretch], list[str]]:
    """The stretches, each used or with a reason, and lesser doubts about the used ones."""
    signal, fs = torch.from_numpy(recording.signal), recording.fs
    judged, doubts = [], []
    for stretch in marked_stretches(recording, start_s, stop_s):
        part = signal[slice(*stretch.samples(fs))]
        if not stretch.used:
            reason = stretch.reason
        elif not len(part) or resampled_length(len(part), fs, pipeline.fs) < pipeline.reach:
            reason = too_short(stretch, pipeline.preprocess.window_s)
        else:
            quality = assess(part, fs)
            reason = objection(quality, fs, reference)
            if not reason and (doubt := noise_warning(quality, reference)):
                doubts.append(doubt)
        judged.append(replace(stretch, used=reason is None, reason=reason))
    return judged, doubts[:1]
