"""Measuring a laboratory's healthy people, for `emgdl normals` and `split.controls` alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats

from emgdl.cohorts.checks import RecordInfo
from emgdl.contract import (
    HEALTHIEST,
    NEEDS_NORMALS_MODEL,
    Control,
    HasMeasures,
    shared_normals_kind,
)
from emgdl.errors import listing, require
from emgdl.normal_values.values import (
    ENOUGH_PEOPLE,
    FEW_PEOPLE,
    NormalRange,
    Normals,
    cleaning_of,
    doubts_about,
)
from emgdl.pipeline.windowing import Windowing
from emgdl.quality.choosing import why_declined
from emgdl.recording.details import Details
from emgdl.utils.healthy import healthy_among
from emgdl.utils.progress import track

FAR_SDS = 3  # of the spread between the records of one class
# Of the mean probability. In the public cohorts, three unseen healthy people reach 0.57 or more in
# 97% of draws, and three myopathies stay under 0.51 as often.
MIN_HEALTHY_AT_BEST_GAIN = 0.5
MIN_HEALTHY = 0.2  # for a model that fits no gain, so that a wrong one can lower it


@torch.no_grad()
def measure_controls(
    records: Sequence[RecordInfo],
    windowing: Windowing,
    models: Sequence[Any],
    *,
    source: str,
    min_people: int,
    warnings: Sequence[str] = (),
    device: torch.device | None = None,
) -> Normals:
    """The normal values of these records, screened as a patient's would be.

    `source` names them in errors, and `warnings` are what is already known about them.
    `device` is the models', if the windowing has another.
    """
    kind = shared_normals_kind(models)
    require(kind, NEEDS_NORMALS_MODEL)
    controls, people, details, left_out = _usable_controls(records, windowing, device)
    warnings = [*warnings, *left_out]
    require(
        len(people) >= min_people,
        f"{source} has usable recordings of too few people: {listing(people) or 'none'}. "
        f"Add people, up to at least {ENOUGH_PEOPLE}. {' '.join(warnings[:3])}".strip(),
    )
    if unmeasured := sorted({info.record.subject for info in records} - set(people)):
        warnings.append(f"No recording of {listing(unmeasured)} could be used.")
    if len(people) < ENOUGH_PEOPLE:
        warnings.append(FEW_PEOPLE.format(len(people)))
    ranges = {}
    if isinstance(models[0], HasMeasures):
        spreads = pd.DataFrame([model.measure_spreads() for model in models]).mean()
        logs = [models[0].log_measures(c.signal, c.features).nanmean(dim=0) for c in controls]
        table = pd.DataFrame(
            torch.stack(logs).nan_to_num().cpu().double().numpy(), columns=spreads.index
        )
        by_person = table.groupby([people[control.person] for control in controls]).mean()
        ranges = _ranges(table, by_person)
        warnings += _outlier_warnings(by_person / spreads)
    fitted = tuple(model.fit_normals(controls) for model in models)
    normals = Normals(
        people=len(people),
        records=len(controls),
        measures=ranges,
        pipeline=cleaning_of(windowing.pipeline.settings, windowing.pipeline.state),
        warnings=tuple(warnings),
        kind=str(kind),
        fitted=fitted if any(fitted) else (),
        muscles=tuple(sorted({known.muscle for known in details if known.muscle})),
        needles=tuple(sorted({known.needle for known in details if known.needle})),
        ill_controls=_resembled_disease(controls, models, fitted),
    )
    return replace(normals, warnings=(*normals.warnings, *doubts_about(normals)))


def _resembled_disease(
    controls: list[Control], models: Sequence[Any], fitted: Sequence[dict[str, Any]]
) -> str | None:
    """The class that the controls resemble, unless they look healthy."""
    trained = models[0].training_description
    if not trained or (healthy := healthy_among(trained.classes)) is None:
        return None
    at_best_gain = [values[HEALTHIEST][healthy] for values in fitted if values.get(HEALTHIEST)]
    has_gains = len(at_best_gain) == len(fitted)
    if has_gains and np.mean(at_best_gain) >= MIN_HEALTHY_AT_BEST_GAIN:
        return None
    calls = [m.assess(c.signal, c.features).probabilities for m in models for c in controls]
    mean = torch.stack([call.mean(dim=0) for call in calls]).mean(dim=0).cpu().numpy()
    if not has_gains and mean[healthy] >= MIN_HEALTHY:
        return None
    return trained.classes[np.where(np.arange(len(mean)) == healthy, 0, mean).argmax()]


def _usable_controls(
    records: Sequence[RecordInfo], windowing: Windowing, device: torch.device | None
) -> tuple[list[Control], list[str], list[Details], list[str]]:
    """The usable recordings, the names of their people, their details, and warnings."""
    controls = []
    details = []
    warnings = []
    people: dict[str, int] = {}
    for info in track(records, "Measuring"):
        record = info.record
        recording = record.load()
        stretches, _ = windowing.screen(recording)
        cleaned = windowing.clean(recording, stretches)
        if not cleaned:
            warnings.append(f"{record.name} is left out. {why_declined(stretches)}")
            continue
        warnings += [f"{record.name}: {warning}" for warning in info.warnings]
        signal, features = map(torch.cat, zip(*windowing.batches(cleaned), strict=True))
        signal, features = signal.to(device), features.to(device)
        controls.append(Control(people.setdefault(record.subject, len(people)), signal, features))
        details.append(recording.details)
    return controls, list(people), details, warnings


def _ranges(records: pd.DataFrame, people: pd.DataFrame) -> dict[str, NormalRange]:
    """Prediction intervals for a further record, which are wide when there are few."""
    mean = people.mean()
    margin = stats.t.ppf(0.975, len(records) - 1) * records.std() * np.sqrt(1 + 1 / len(people))
    margin = margin.fillna(0)  # one record has no spread
    table = np.exp([mean, mean - margin, mean + margin]).T.tolist()
    return {name: NormalRange(*row) for name, row in zip(records, table, strict=True)}


def _outlier_warnings(people: pd.DataFrame) -> list[str]:
    """`people` has each one's means, in SDs. Of two people, neither can be called the outlier."""
    warnings = []
    for person, deviations in (people - people.median()).iterrows():
        far = deviations[deviations.abs() > FAR_SDS]
        if len(far) and len(people) > 2:
            warnings.append(
                f"{person} stands far from the others in {listing(far.index)}. Check that person's "
                "health and the files' unit, and measure again without them if in doubt."
            )
    return warnings
