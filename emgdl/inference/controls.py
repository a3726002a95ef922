"""Measuring a laboratory's healthy people."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy import stats

from emgdl.cohorts.base import Record
from emgdl.cohorts.checks import check_records
from emgdl.cohorts.simulator import CLASSES
from emgdl.errors import listing, require
from emgdl.inference.normals import NAMES, NormalRange, Normals, cleaning_of
from emgdl.inference.predictor import ENOUGH_PEOPLE, FEW_PEOPLE, load
from emgdl.io import ReadOptions, read, recordings_in
from emgdl.io.channel import Choice
from emgdl.progress import track

FAR_SDS = 3  # of the spread between the records of one class


def normals(
    folder: str | os.PathLike[str],
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    device: str | torch.device = "cpu",
    trust: bool = False,
    fs: float | None = None,
    unit: str | None = None,
    channel: Choice = None,
    block: int | None = None,
) -> Normals:
    """Measure healthy people, to classify patients against with `emgdl.load(normals=...)`.

    Args:
        folder: It holds a folder of recordings for each of three or more healthy people.
        checkpoint: The model that will use the values. None is the shipped model.
        device: Where to run, as in `emgdl.load`.
        trust: As in `emgdl.load`.
        fs: The sampling rate in Hz of files that do not state it.
        unit: Their unit, such as "uV".
        channel: The channel's name or position.
        block: Which block or sweep of each file, from 0.

    Examples:
        >>> emgdl.normals("healthy_people").save("lab.json")  # doctest: +SKIP
    """
    root, predictor = Path(folder).expanduser(), load(checkpoint, device=device, trust=trust)
    spread = predictor._spread_of_measures()
    records, warnings = _records_in(root, ReadOptions(fs, unit, channel, block))
    found, rows = check_records(records), {}
    warnings += found.skipped.values()
    for info in track(found.usable, "Measuring"):
        record = info.record
        result, measures = predictor._predict(record.load(), None, None)
        if measures is None:
            warnings.append(f"{record.name} is left out. {result.reason}")
        else:
            warnings += [f"{record.name}: {warning}" for warning in info.warnings]
            rows[record.subject, record.name] = measures
    people = {person for person, _ in rows}
    require(
        len(people) > 1,
        f"{root} has usable recordings of too few people: {listing(people) or 'none'}. "
        f"Add people, up to at least {ENOUGH_PEOPLE}. {' '.join(warnings[:3])}".strip(),
    )
    if unmeasured := sorted({record.subject for record in records} - people):
        warnings.append(f"No recording of {listing(unmeasured)} could be used.")
    if len(people) < ENOUGH_PEOPLE:
        warnings.append(FEW_PEOPLE.format(len(people)))
    table = pd.DataFrame(rows, index=NAMES).T
    by_person = table.groupby(level=0).mean()
    warnings += _far_people(by_person / spread)
    pipeline = cleaning_of(predictor._checkpoint.settings)
    return Normals(len(people), len(table), _ranges(table, by_person), pipeline, tuple(warnings))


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
    records = [
        Record(
            path.as_posix(),
            path.parts[0],
            "healthy",
            partial(read, root / path, *options),
            examination=True,
        )
        for path in paths
    ]
    names = listing(file.relative_to(root) for file in others)
    return records, [f"These files are not recordings: {names}."] if others else []


def _ranges(records: pd.DataFrame, people: pd.DataFrame) -> dict[str, NormalRange]:
    """Prediction intervals for a further record, which are wide when there are few."""
    count, mean = len(records), people.mean()
    reach = stats.t.ppf(0.975, count - 1) * records.std() * np.sqrt(1 + 1 / len(people))
    table = np.exp([mean, mean - reach, mean + reach]).T.tolist()
    return {name: NormalRange(*row) for name, row in zip(NAMES, table, strict=True)}


def _far_people(people: pd.DataFrame) -> list[str]:
    """`people` has each one's means, in SDs. Of two people, neither can be called the odd one."""
    warnings = []
    for person, deviations in (people - people.median()).iterrows():
        far = deviations[deviations.abs() > FAR_SDS]
        if len(far) and len(people) > 2:
            warnings.append(
                f"{person} stands far from the others in {listing(far.index)}. Check that person's "
                "health and the files' unit, and measure again without them if in doubt."
            )
    return warnings
