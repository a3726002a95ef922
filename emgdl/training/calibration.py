"""A run's temperature and limits of a sure call, from predictions for people not trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from emgdl.checkpoint.format import Checkpoint, Weights
from emgdl.contract import normals_kind_of
from emgdl.data.batches import WindowDataset, evaluation_batch_size
from emgdl.data.datamodule import EmgDataModule
from emgdl.data.index import WindowIndex
from emgdl.data.splits import TRAIN, VAL
from emgdl.errors import EmgdlError
from emgdl.evaluation import conformal
from emgdl.evaluation.calibration import temperature
from emgdl.evaluation.conformal import Limits, class_limits, kind_of_call
from emgdl.evaluation.voting import Calls, at_threshold, pool
from emgdl.models.loading import load_members
from emgdl.normal_values.controls import measure_controls
from emgdl.normal_values.values import ENOUGH_PEOPLE, values_for_model
from emgdl.pipeline.windowing import Windowing
from emgdl.settings import Settings
from emgdl.training.fold import FoldResult, WindowProbabilities
from emgdl.training.metrics import pooled_calls
from emgdl.training.search import with_choice
from emgdl.utils.healthy import is_healthy

RECORDS_PER_CONTROL = 3


@dataclass(frozen=True)
class Calibration:
    """Each fold is calibrated without its own test people, and the whole run with everybody."""

    folds: list[FoldResult]  # at their own temperatures
    fold_limits: list[Limits]
    members: list[Weights]  # of the run's checkpoint
    limits: Limits


def calibrated(data: EmgDataModule, folds: list[FoldResult], settings: Settings) -> Calibration:
    index = data.index
    members = [fold.weights for fold in folds]
    needs_tests = len(folds) > 1 and not settings["test"]
    if not index.split.keeps_people_whole or data.split.controls or needs_tests:
        return Calibration(folds, [{} for _ in folds], members, {})
    if len(folds) == 1 or data.test_cohort:
        limits = [
            _limits(index, [fold.val], with_normals=False) if fold.val else {} for fold in folds
        ]
        return Calibration(folds, limits, members, conformal.mean_limits(limits))
    if not any(fold.val for fold in folds):
        tests = [fold.test for fold in folds]
        whole = _temperature(index, tests)
        members = [_at_temperature(fold, whole).weights for fold in folds]
        folds = [
            _at_temperature(fold, _temperature(index, _without(index, k, tests)))
            for k, fold in enumerate(folds)
        ]
    tests = [fold.test for fold in folds]
    limits_of_run = _limits(index, tests, with_normals=False)
    limits = [
        _limits(index, _without(index, k, tests), with_normals=False) for k in range(len(folds))
    ]
    has_controls = limits_of_run and not index.split.leaves_sites_out  # from the tested site
    if has_controls and (against_controls := _tests_with_normals(data, folds, settings)):
        limits_of_run |= _limits(index, against_controls, with_normals=True)
        for k, own in enumerate(limits):
            own |= _limits(index, _without(index, k, against_controls), with_normals=True)
    return Calibration(folds, limits, members, limits_of_run)


def sure_calls(index: WindowIndex, calibration: Calibration, settings: Settings) -> dict[str, Any]:
    """For the test records, each under the limits of its own fold."""
    tests = [fold.test for fold in calibration.folds]
    limits = [own.get("record") for own in calibration.fold_limits]
    calls = pooled_calls(index, tests, settings["vote"])["record"]
    by_record = None
    if all(limits):
        records = index.windows["record"].to_numpy()
        fold_of = {name: k for k, test in enumerate(tests) for name in records[test.row.numpy()]}
        by_record = np.array([limits[fold_of[name]] for name in calls.name])
    scores = at_threshold(calls.probabilities, calls.healthy, calls.threshold)
    possible = conformal.possible_classes(calls.probabilities, scores, by_record)
    rule = conformal.CONFORMAL if all(limits) else conformal.TWICE_AS_LIKELY
    return conformal.sure_calls(calls, possible, index.classes, rule)


def _without(
    index: WindowIndex, fold: int, parts: list[WindowProbabilities]
) -> list[WindowProbabilities]:
    """The other folds' parts, without this fold's people. One with two sites is in two folds."""
    subjects = index.windows["subject"]
    is_other = torch.tensor(~subjects.isin(subjects.iloc[parts[fold].row.numpy()]).to_numpy())
    return [
        WindowProbabilities(part.row[is_other[part.row]], part.probabilities[is_other[part.row]])
        for part in parts[:fold] + parts[fold + 1 :]
    ]


def _joined(index: WindowIndex, parts: Sequence[WindowProbabilities]) -> tuple[pd.DataFrame, Any]:
    windows = index.windows.iloc[torch.cat([part.row for part in parts]).numpy()]
    return windows, torch.cat([part.probabilities for part in parts]).double().numpy()


def _temperature(index: WindowIndex, parts: list[WindowProbabilities]) -> float:
    windows, probabilities = _joined(index, parts)
    return temperature(windows, np.log(probabilities.clip(min=1e-30)), people_alike=True)


def _at_temperature(fold: FoldResult, divisor: float) -> FoldResult:
    probabilities = (fold.test.probabilities.log() / divisor).softmax(dim=-1)
    weights = fold.weights | {"temperature": divisor * fold.weights["temperature"]}
    return replace(fold, weights=weights, test=fold.test._replace(probabilities=probabilities))


def _limits(index: WindowIndex, parts: list[WindowProbabilities], *, with_normals: bool) -> Limits:
    records = pool(*_joined(index, parts), "mean")["record"]
    found = {
        kind_of_call(pooled=False, with_normals=with_normals): class_limits(records),
        kind_of_call(pooled=True, with_normals=with_normals): class_limits(
            _muscles(index, records)
        ),
    }
    return {kind: limits for kind, limits in found.items() if limits}


def _muscles(index: WindowIndex, records: Calls) -> Calls:
    """The mean over the records of each muscle of each subject."""
    place = index.details.reindex(records.name, columns=["muscle", "side"]).astype(str).fillna("")
    table = pd.DataFrame(records.probabilities)
    groups = table.groupby([records.subject, records.label, *place.to_numpy().T], sort=False)
    first = groups.head(1).index.to_numpy()
    return replace(records.rows(first), probabilities=groups.mean().to_numpy())


@torch.no_grad()
def _tests_with_normals(
    data: EmgDataModule, folds: list[FoldResult], settings: Settings
) -> list[WindowProbabilities]:
    """Each fold's test part against three healthy training people of the same cohort."""
    index = data.index
    parts = []
    for k, fold in enumerate(folds):
        training_rows = index.rows(k, TRAIN, VAL, copies=True)
        stored = Checkpoint.describing(
            data, training_rows, with_choice(settings, fold.choice), None
        )
        (model,) = load_members(replace(stored, members=[fold.weights]), trust=True)
        if not normals_kind_of(model.eval()):
            return []
        windowing = Windowing(data.pipeline, stored.reference, stored.rules, torch.device("cpu"))
        dataset = WindowDataset(index.windows, data.cache, with_signal=model.reads_signal)
        size = evaluation_batch_size(data.pipeline.window, with_signal=model.reads_signal)
        rows, probabilities = [], []
        for cohort, tested in index.windows.iloc[fold.test.row.numpy()].groupby("cohort"):
            controls = index.records_of(_control_rows(index, k, str(cohort)))
            try:
                normals = measure_controls(controls, windowing, [model], source="", min_people=1)
            except EmgdlError:  # this cohort has no usable healthy people
                continue
            for part in np.array_split(tested.index.to_numpy(), -(-len(tested) // size)):
                signal, features, _, row = dataset[part]
                rows.append(row)
                assessment = model.assess(signal, features, values_for_model(normals, 0))
                probabilities.append(assessment.probabilities)
        if not rows:
            return []
        parts.append(WindowProbabilities(torch.cat(rows), torch.cat(probabilities)))
    return parts


def _control_rows(index: WindowIndex, fold: int, cohort: str) -> np.ndarray:
    windows = index.windows.iloc[index.rows(fold, TRAIN, VAL)]
    healthy = windows[(windows["cohort"] == cohort) & windows["class"].map(is_healthy)]
    records = healthy.drop_duplicates("record").sample(frac=1, random_state=fold)
    records = records[records["subject"].isin(records["subject"].unique()[:ENOUGH_PEOPLE])]
    return records.groupby("subject").head(RECORDS_PER_CONTROL).index.to_numpy()
