"""`emgdl.examine`: one patient's recordings, judged muscle by muscle."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import torch

from emgdl.errors import require
from emgdl.examination.calls import contradicts, is_abnormal, muscle_call, summary_call
from emgdl.examination.cloud import cloud_of
from emgdl.examination.layout import Place, by_muscle, patient_files, person_of, read_placed
from emgdl.examination.limits import opinion_on
from emgdl.examination.result import Examination, Muscle, Site
from emgdl.inference.caveats import CLOSE_CALL, NONE_SURE, UNFAMILIAR, misfits
from emgdl.inference.prediction import Prediction
from emgdl.inference.predictor import Predictor, load
from emgdl.io import ReadOptions, as_recording
from emgdl.io.channel import BlockChoice, Choice
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.normal_values.values import Normals
from emgdl.notices import notices, prefixed
from emgdl.quality.choosing import marked_stretches
from emgdl.quality.screening import MIN_FS
from emgdl.recording import Recording
from emgdl.utils.progress import track

Source = Recording | str | os.PathLike[str]
MUSCLE_OF_NORMALS_UNKNOWN = (
    "The network's normal values do not state their muscle, so they may not apply to this one."
)


def examine(
    patient: Source | Iterable[Source],
    normals: Normals | str | os.PathLike[str] | None = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    device: str | torch.device = "cpu",
    trust: bool = False,
    fs: float | None = None,
    unit: str | None = None,
    channel: Choice = None,
    block: BlockChoice = None,
    gain: float | None = None,
    muscle: str | None = None,
    side: str | None = None,
    needle: str | None = None,
    age: int | None = None,
    sex: str | None = None,
) -> Examination:
    """Judge one person muscle by muscle, by the network and, independently, by the motor units.

    Args:
        patient: A folder laid out as PATIENT/MUSCLE/files, a flat folder, or a list of files or
            of `Recording`s. Without folders for the muscles, the recordings' details group them.
        normals: Your laboratory's normal values, from `emgdl.normals`, or their file.
        checkpoint: The model, as in `emgdl.load`. None is the shipped model.
        device: Where to run the model.
        trust: As in `emgdl.load`.
        fs: The sampling rate in Hz of files that do not state it.
        unit: Their unit, such as "uV".
        channel: The channel's name or position.
        block: Which block or sweep of each file, from 0, or "all".
        gain: The amplifier's gain, if the files hold the voltage after it.
        muscle: The muscle of all the files, as in `emgdl.read`.
        side: Their side.
        needle: Their kind of needle.
        age: The patient's age in years.
        sex: "female" or "male".

    Examples:
        >>> site = emgdl.Recording(emgdl.simulate("myopathy", duration_s=3).signal, fs=8000)
        >>> exam = emgdl.examine([site])
        >>> exam.prediction.label, exam.muscles[0].name, exam.muscles[0].finding
        ('myopathy', 'unnamed muscle', None)
    """
    options = ReadOptions(fs, unit, channel, block, gain, muscle, side, needle, age, sex)
    one = isinstance(patient, str | os.PathLike) or not isinstance(patient, Iterable)
    given: list[Source] = [patient] if one else list(patient)  # type: ignore[list-item, arg-type]
    require(given, "examine was given no recordings. Name a patient's folder or files.")
    paths = [item for item in given if isinstance(item, str | os.PathLike)]
    recordings = [
        as_recording(item, options, "examine")
        for item in given
        if not isinstance(item, str | os.PathLike)
    ]
    files, warnings = patient_files(paths)
    places = [*(Place() for _ in recordings), *files.values()]
    recordings += [read_placed(file, place, options) for file, place in files.items()]
    predictor = load(checkpoint, device=device, trust=trust, normals=normals)
    sites = [examine_site(predictor, recording) for recording in track(recordings, "Examining")]
    return examination_of(predictor, sites, places, warnings)


def examine_site(
    predictor: Predictor,
    recording: Recording,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Site:
    prediction = predictor.predict(recording, start_s=start_s, stop_s=stop_s)
    if recording.fs < MIN_FS:
        return Site(recording.name, recording, prediction, None, np.empty((0, 2)))
    stretches = marked_stretches(recording, start_s, stop_s)
    decomposition = decompose_stretches(recording, stretches)
    cloud = cloud_of(recording, decomposition.stretches)
    return Site(recording.name, recording, prediction, decomposition, cloud)


def examination_of(
    predictor: Predictor,
    sites: Sequence[Site],
    places: Sequence[Place],
    warnings: Sequence[str] = (),
    unread: int = 0,
) -> Examination:
    """Group the sites into muscles, judge each, and summarise them. `unread` files are missing."""
    recordings = [site.recording for site in sites]
    muscles = []
    contradictions = []
    remarks = []
    for group in by_muscle(recordings, places):
        own = [_renamed(sites[i], name) for i, name in zip(group.members, group.names, strict=True)]
        opinion = opinion_on(
            [site.decomposition for site in own if site.decomposition],
            [site.cloud for site in own],
            group.details,
            predictor.normals,
        )
        calls = [site.prediction for site in own]
        pooled = predictor.pool(calls)
        prediction, added = muscle_call(pooled, calls, opinion.finding)
        against = contradicts(prediction.label, opinion.finding)
        notes = notices("patient", [*group.warnings, *opinion.warnings])
        notes += notices("normals", _on_normals(predictor, own))
        prediction = replace(prediction, warnings=[*prediction.warnings, *notes])
        muscles.append(Muscle(group.name, group.details, prediction, against, own, opinion))
        lines = [prefixed(f"{group.name}: ", note) for note in [*added, *notes]]
        contradictions += lines[:1] if against else []
        remarks += lines
    summary, overall = summary_call(
        {muscle.name: muscle.prediction for muscle in muscles},
        [muscle.finding for muscle in muscles],
    )
    if unread:
        overall.append(f"Files that could not be read are missing from this result: {unread}.")
        summary = replace(summary, doubted=summary.doubted or not is_abnormal(summary.label))
    person, differences = person_of(recordings)
    overall += differences
    summary = replace(summary, doubted=summary.doubted or bool(differences))
    general = _general_warnings(predictor, sites, summary)
    everything = notices(
        "patient", dict.fromkeys([*contradictions, *overall, *warnings, *remarks, *general])
    )
    summary = replace(summary, warnings=everything)
    return Examination(summary, muscles, everything, person)


def _renamed(site: Site, name: str) -> Site:
    """The folders in a path may name the patient."""
    return replace(site, name=name, recording=replace(site.recording, name=name))


def _on_normals(predictor: Predictor, sites: Sequence[Site]) -> list[str]:
    if not predictor.normals:
        return []
    details = [site.recording.details for site in sites]
    if not predictor.normals.muscles and any(known.muscle for known in details):
        return [MUSCLE_OF_NORMALS_UNKNOWN]
    return list(dict.fromkeys(w for known in details for w in misfits(predictor.normals, known)))


def _general_warnings(
    predictor: Predictor, sites: Sequence[Site], summary: Prediction
) -> list[str]:
    """The model's caveats and the count of declined sites, and the summary's own doubts."""
    doubts = (CLOSE_CALL, UNFAMILIAR, NONE_SURE)
    pooled = predictor.pool([site.prediction for site in sites])
    caveats = [warning for warning in pooled.warnings if warning not in doubts]
    return [*(warning for warning in summary.warnings if warning in doubts), *caveats]
