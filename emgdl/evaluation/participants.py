"""Who took part in a run: the numbers for a paper's first table. They name no one."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd


def participants(
    records: pd.DataFrame, excluded: Mapping[str, Mapping[str, int]]
) -> dict[str, Any]:
    """By part, its `classes` and its `excluded` records by reason.

    `records` has a row for each record and `part`, with its `subject`, `class` and any details.
    """
    return {
        str(part): {
            "classes": {str(name): _described(rows) for name, rows in own.groupby("class")},
            "excluded": dict(excluded.get(str(part), {})),
        }
        for part, own in records.groupby("part")
    }


def _described(records: pd.DataFrame) -> dict[str, Any]:
    records = records.reindex(columns=["subject", "age", "sex", "muscle"]).astype(object)
    records = records.where(records.notna() & (records.fillna("") != ""))
    people = records.groupby("subject").first()
    ages = pd.to_numeric(people["age"]).dropna()
    age = {
        "n": len(ages),
        "mean": ages.mean(),
        "sd": ages.std(),
        "min": ages.min(),
        "max": ages.max(),
    }
    return {
        "people": len(people),
        "records": len(records),
        "age": {name: float(value) for name, value in age.items() if pd.notna(value)},
        "sex": dict(Counter(people["sex"].dropna())),
        "muscles": dict(Counter(records["muscle"].dropna())),
    }
