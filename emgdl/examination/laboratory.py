"""`emgdl.normals`: the normal values of a folder of healthy people."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch

from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path
from emgdl.cohorts.base import Record
from emgdl.cohorts.checks import check_records
from emgdl.cohorts.repeats import find_repeats
from emgdl.cohorts.simulator import CLASSES
from emgdl.errors import EmgdlError, listing, require
from emgdl.examination.cloud import cloud_of
from emgdl.examination.fitting import HealthySite, fit_limits
from emgdl.examination.layout import place_of, read_placed
from emgdl.examination.units import counted
from emgdl.inference.caveats import unstored_weights
from emgdl.inference.ensemble import Ensemble
from emgdl.io import ReadOptions, recordings_in
from emgdl.io.channel import BlockChoice, Choice
from emgdl.models.stored import naming_the_file
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.normal_values.controls import measure_controls
from emgdl.normal_values.unit_limits import MIN_UNITS, Limits
from emgdl.normal_values.values import ENOUGH_PEOPLE, Normals
from emgdl.pipeline.windowing import Windowing
from emgdl.quality.choosing import marked_stretches, screened
from emgdl.quality.screening import MIN_FS
from emgdl.recording.details import details_from_folder_name
from emgdl.utils.devices import available_device
from emgdl.utils.progress import track

SOURCE = "your laboratory"
ENOUGH_UNITS = 2 * MIN_UNITS  # of one person's muscle; its further sites are not decomposed
MAX_DECOMPOSED_SITES = 12


def normals(
    folder: str | os.PathLike[str],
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
    limits: bool = True,
) -> Normals:
    """Measure healthy people, to classify patients against with `emgdl.load(normals=...)`.

    Args:
        folder: It holds a folder of recordings for each of three or more healthy people,
            as PERSON/files or PERSON/MUSCLE/files.
        checkpoint: The model that will use the values. None is the shipped model.
        device: Where to run, as in `emgdl.load`.
        trust: As in `emgdl.load`.
        fs: The sampling rate in Hz of files that do not state it.
        unit: Their unit, such as "uV".
        channel: The channel's name or position.
        block: Which block or sweep of each file, from 0, or "all".
        gain: The amplifier's gain, if the files hold the voltage after it.
        muscle: The muscle of all the files, such as "biceps".
        side: Their side. Both sides share their limits.
        needle: Their kind of needle, such as "concentric".
        age: As in `emgdl.read`. It is not stored.
        sex: Likewise.
        limits: Also measure the limits of the motor units and the cloud, which takes longer.

    Examples:
        >>> emgdl.normals("healthy_people").save("lab.json")
    """
    device = available_device(device)
    path = checkpoint_path(checkpoint)
    stored = Checkpoint.load(path, trust=trust)
    with naming_the_file(path):
        pipeline = stored.pipeline()
        models = Ensemble(stored, device, trust=trust).models
    root = Path(folder).expanduser()
    options = ReadOptions(fs, unit, channel, block, gain, muscle, side, needle, age, sex)
    records, warnings = _records_in(root, options)
    found = check_records(records)
    usable = [info.record for info in found.usable]
    _refuse_repeats(usable)
    measured = measure_controls(
        found.usable,
        Windowing(pipeline, stored.reference, stored.rules, device),
        models,
        source=str(root),
        min_people=2,
        warnings=[*unstored_weights(pipeline.unstored), *warnings, *found.skipped.values()],
    )
    if limits:
        own, lacking = _limits_of(usable)
        measured = replace(measured, limits=own, warnings=(*measured.warnings, *lacking))
    return replace(measured, weights=stored.weights_digest()) if measured.fitted else measured


def _refuse_repeats(records: Sequence[Record]) -> None:
    """Shifted or scaled copies of one person's recordings would count as several people."""
    subjects = {record.name: record.subject for record in records}
    repeats = find_repeats(records) if records else []
    shared = [repeat for repeat in repeats if subjects[repeat.first] != subjects[repeat.second]]
    if shared:
        raise EmgdlError(
            f"Different people's folders hold repeats of one signal. {shared[0]} Give each "
            "person's own recordings, once."
        )


def _limits_of(records: Sequence[Record]) -> tuple[Limits, list[str]]:
    """The limits for each muscle and needle, and a warning for those that have too few data."""
    if len({record.subject for record in records}) < ENOUGH_PEOPLE:
        return Limits(), []
    sites = []
    units_found: Counter[tuple[str | None, ...]] = Counter()
    decomposed: Counter[tuple[str | None, ...]] = Counter()
    for record in track(records, "Measuring the units"):
        recording = record.load()
        if recording.fs < MIN_FS:
            continue
        stretches = screened(recording, marked_stretches(recording))
        key = (record.subject, recording.details.muscle, recording.details.needle)
        units = []
        if units_found[key] < ENOUGH_UNITS and decomposed[key] < MAX_DECOMPOSED_SITES:
            units = counted(decompose_stretches(recording, stretches).units)
            units_found[key] += len(units)
            decomposed[key] += 1
        sites.append(HealthySite(*key, units, cloud_of(recording, stretches)))
    limits = fit_limits(sites, SOURCE)
    warnings = []
    needs = {
        "units": (limits.units, f"{MIN_UNITS} units each. Record more sites at a weak contraction"),
        "cloud": (limits.clouds, "a few seconds each at over 50 turns per second"),
    }
    for muscle, needle in dict.fromkeys((site.muscle, site.needle) for site in sites):
        name = (muscle or "unnamed muscle") + (f" ({needle} needle)" if needle else "")
        for part, (fitted, need) in needs.items():
            if (muscle, needle) not in [(entry.muscle, entry.needle) for entry in fitted]:
                warnings.append(
                    f"The {name} has no limits for the {part}, which need {ENOUGH_PEOPLE} people "
                    f"with {need}."
                )
    return limits, warnings


def _records_in(root: Path, options: ReadOptions) -> tuple[list[Record], list[str]]:
    require(root.is_dir(), f"{root} is not a folder. Name one that holds a folder for each person.")
    files, others = recordings_in(root)
    paths = [file.relative_to(root) for file in files]
    loose = [path for path in paths if len(path.parts) == 1]
    require(
        not loose,
        f"{listing(loose)} in {root} belong to no one. Put each person's files in a folder.",
    )
    named = sorted({path.parts[0] for path in paths if path.parts[0].lower() in CLASSES})
    require(
        not named,
        f"{root} is sorted into classes ({listing(named)}). Name the healthy folder alone.",
    )
    muscles = sorted({p.parts[0] for p in paths if details_from_folder_name(p.parts[0]).muscle})
    require(
        len(muscles) < len({path.parts[0] for path in paths}) or not muscles,
        f"The folders in {root} are named after muscles ({listing(muscles)}), not people. "
        "Lay them out as PERSON/MUSCLE/files.",
    )
    records = [
        Record(
            path.as_posix(),
            path.parts[0],
            "healthy",
            partial(read_placed, root / path, place_of(path.parts[1:-1], path), options),
            examination=True,
        )
        for path in paths
    ]
    names = listing(file.relative_to(root) for file in others)
    return records, [f"These files are not recordings: {names}."] if others else []
