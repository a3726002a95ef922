"""`emgdl.examine`: one patient's recordings, judged muscle by muscle."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from warnings import warn

import numpy as np
import torch

from emgdl.errors import EmgdlError, require
from emgdl.examination.calls import contradicts, is_abnormal, muscle_call, summary_call
from emgdl.examination.cloud import cloud_of
from emgdl.examination.edits import REVIEWED, Edits
from emgdl.examination.grouping import Group, by_muscle, person_of, unread_warnings
from emgdl.examination.layout import FolderContradiction, Place, patient_files, read_placed
from emgdl.examination.limits import opinion_on, why_unread
from emgdl.examination.result import Examination, Muscle, Site
from emgdl.inference.caveats import DOUBTS, normals_mismatch_warnings
from emgdl.inference.loading import load
from emgdl.inference.prediction import Prediction
from emgdl.inference.predictor import Predictor
from emgdl.io import ReadOptions, as_recording
from emgdl.io.channel import BlockChoice, Choice
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.motor_units.result import Decomposition
from emgdl.normal_values.values import Normals
from emgdl.notices import notices, of_kind, prefixed
from emgdl.quality.screening import MIN_FS
from emgdl.quality.stretches import CONTRACTION, Stretch
from emgdl.recording import Recording
from emgdl.utils.processes import in_processes

Source = Recording | str | os.PathLike[str]
MUSCLE_OF_NORMALS_UNKNOWN = (
    "The network's normal values do not state their muscle, so they may not apply to this one."
)
SLOW_RATE = "A sampling rate under 3.5 kHz blurs the units."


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
    one_person: bool = False,
    edited: str | os.PathLike[str] | None = None,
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
        one_person: Accept folders that look like several people.
        edited: The edits.json that a reviewer saved from this patient's page.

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
    edits = Edits.load(edited) if edited else None
    files = patient_files(paths, one_person=one_person)
    places = [Place() for _ in recordings]
    unread = list(files.without_recordings)
    named = {os.fspath(path) for path in paths}
    errors = []
    for file, place in files.places.items():
        try:
            recordings.append(read_placed(file, place, options))
            places.append(place)
        except EmgdlError as error:
            if file in named or isinstance(error, FolderContradiction):
                raise
            errors.append(error)
            unread.append(place)
    if not recordings:
        raise errors[0]
    for cause in errors:  # the result names no path, so the cause is given here
        warn(str(cause), stacklevel=2)
    if edits:
        edits.check(recordings)
    predictor = load(checkpoint, device=device, trust=trust, normals=normals)
    sites = examine_sites(predictor, recordings)
    return examination_of(predictor, sites, places, files.warnings, unread, edits)


def examine_sites(
    predictor: Predictor,
    recordings: Sequence[Recording],
    start_s: float | None = None,
    stop_s: float | None = None,
) -> list[Site]:
    """The units come from the stretches that the network used, and from no others."""
    predictions = predictor.predict_all(recordings, start_s=start_s, stop_s=stop_s)
    jobs = [(one, result.stretches) for one, result in zip(recordings, predictions, strict=True)]
    measured = in_processes(_units_and_cloud, jobs, "Examining")
    return [
        Site(recording.name, recording, prediction, *own)
        for recording, prediction, own in zip(recordings, predictions, measured, strict=True)
    ]


def _units_and_cloud(
    recording: Recording, stretches: list[Stretch]
) -> tuple[Decomposition | None, np.ndarray]:
    if recording.fs < MIN_FS:
        return None, np.empty((0, 2))
    decomposition = decompose_stretches(recording, stretches)
    return decomposition, cloud_of(recording, decomposition.stretches)


def with_edits(sites: Sequence[Site], edits: Edits | None) -> list[Site]:
    if not edits:
        return list(sites)
    results = edits.applied([s.recording for s in sites], [s.decomposition for s in sites])
    return [replace(site, decomposition=own) for site, own in zip(sites, results, strict=True)]


def examination_of(
    predictor: Predictor,
    sites: Sequence[Site],
    places: Sequence[Place],
    warnings: Sequence[str] = (),
    unread: Sequence[Place] = (),
    edits: Edits | None = None,
) -> Examination:
    """Group the sites into muscles, judge each, and summarise them. `unread` files are missing."""
    sites = with_edits(sites, edits)
    recordings = [site.recording for site in sites]
    groups = by_muscle(recordings, places, unread)
    muscles = [_muscle(predictor, group, sites) for group in groups]
    remarks = [prefixed(f"{m.name}: ", note) for m in muscles for note in m.notes]
    first = [*of_kind("conflict", remarks), *of_kind("contradiction", remarks)]
    summary, overall = summary_call(
        {muscle.name: muscle.prediction for muscle in muscles},
        [muscle.finding for muscle in muscles],
    )
    overall += unread_warnings(unread)
    if unread or any(group.is_shared for group in groups):
        summary = replace(summary, doubted=summary.doubted or not is_abnormal(summary.label))
    person, differences = person_of(recordings)
    overall += differences + [REVIEWED] * bool(edits)
    summary = replace(summary, doubted=summary.doubted or bool(differences))
    general = _general_warnings(predictor, [site for m in muscles for site in m.sites], summary)
    everything = notices(
        "patient", dict.fromkeys([*first, *overall, *warnings, *remarks, *general])
    )
    summary = replace(summary, warnings=everything)
    return Examination(summary, muscles, everything, person, reviewed=bool(edits))


def _muscle(predictor: Predictor, group: Group, sites: Sequence[Site]) -> Muscle:
    own = [_renamed(sites[i], name) for i, name in zip(group.members, group.names, strict=True)]
    measured = [site for site in own if site.decomposition]
    opinion = opinion_on(
        [site.decomposition for site in measured if site.decomposition],
        [site.cloud for site in measured],
        group.details,
        predictor.normals,
        [SLOW_RATE] * (len(own) - len(measured)) + why_unread(group),
    )
    calls = [site.prediction for site in own]
    pooled = predictor.pool(calls)
    if not own:
        pooled = replace(pooled, reason=" ".join(why_unread(group)))
    prediction, added = muscle_call(pooled, calls, opinion.finding)
    notes = notices("patient", [*group.warnings, *(opinion.warnings if own else [])])
    notes += notices("normals", _normals_warnings(predictor, own))
    notes += notices("declined", dict.fromkeys(_declined_stretch_warnings(own)))
    return Muscle(
        group.name,
        group.details,
        replace(prediction, warnings=[*prediction.warnings, *notes]),
        contradicts(prediction.label, opinion.finding),
        own,
        opinion,
        [*added, *notes],
        muscle_call(pooled, calls, None)[0].uncertain,
    )


def _declined_stretch_warnings(sites: Sequence[Site]) -> Iterator[str]:
    """The contractions that the screening declined. For a muscle's only site, its row says why."""
    for site in sites:
        stretches = site.prediction.stretches
        if any(stretch.used for stretch in stretches):
            what = f"A stretch of {site.name}" if len(sites) > 1 else "A stretch"
        elif len(sites) > 1 or not site.decomposition:
            what = site.name if len(sites) > 1 else "The recording"
        else:
            continue
        for stretch in stretches:
            if stretch.kind == CONTRACTION and not stretch.used and stretch.duration_s >= 1:
                reason = getattr(stretch.reason, "text", stretch.reason)
                yield f"{what} is left out. {reason}"


def _renamed(site: Site, name: str) -> Site:
    """The folders in a path may name the patient."""
    return replace(site, name=name, recording=replace(site.recording, name=name))


def _normals_warnings(predictor: Predictor, sites: Sequence[Site]) -> list[str]:
    if not predictor.normals:
        return []
    details = [site.recording.details for site in sites]
    if not predictor.normals.muscles and any(known.muscle for known in details):
        return [MUSCLE_OF_NORMALS_UNKNOWN]
    found = [w for known in details for w in normals_mismatch_warnings(predictor.normals, known)]
    return list(dict.fromkeys(found))


def _general_warnings(
    predictor: Predictor, sites: Sequence[Site], summary: Prediction
) -> list[str]:
    """The model's caveats and the count of declined sites, and the summary's own doubts."""
    pooled = predictor.pool([site.prediction for site in sites])
    caveats = [warning for warning in pooled.warnings if warning not in DOUBTS]
    return [*(warning for warning in summary.warnings if warning in DOUBTS), *caveats]
