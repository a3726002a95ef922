"""How a trained pipeline's calls change when its recordings are altered."""

from collections.abc import Mapping, Sequence

import pandas as pd

from emgdl.cohorts.alterations import ALTERATIONS, UNCHANGED, Alteration
from emgdl.cohorts.base import Record
from emgdl.inference.predictor import Predictor
from emgdl.utils.progress import track


def calls_under_alterations(
    cases: Sequence[tuple[Record, Predictor]], alterations: Mapping[str, Alteration] = ALTERATIONS
) -> pd.DataFrame:
    """A row for each record and alteration. A declined record counts as wrong."""
    rows = []
    for record, predictor in track(cases, "Altering"):
        recording = record.load()
        calls = {name: predictor.predict(alter(recording)) for name, alter in alterations.items()}
        rows += [
            {
                "alteration": name,
                "cohort": record.cohort,
                "class": record.label,
                "right": call.label == record.label,
                "changed": call.label != calls[UNCHANGED].label,
                "declined": call.label is None,
                "sure": bool(call.label) and not call.uncertain,
                "unfamiliar": call.unfamiliar,
            }
            for name, call in calls.items()
        ]
    return pd.DataFrame(rows)


def by_alteration(calls: pd.DataFrame) -> pd.DataFrame:
    """The balanced accuracy, each class's recall, and the shares changed and declined."""
    table = calls.groupby("alteration", sort=False)[["changed", "declined"]].mean()
    recalls = calls.pivot_table("right", "alteration", "class").astype(float)
    return table.join(recalls.add_prefix("recall_")).assign(balanced_accuracy=recalls.mean(axis=1))
