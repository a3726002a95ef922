"""Keeping the names of people and files out of the pages and tables that are passed on."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

# What stands before and after the names, in each warning that has any.
_AROUND_NAMES = [
    ("not recordings in a class's folder: ", r"\.$"),
    ("count as different people: ", r"\. If they are one person"),
    ("read as Windows-1252, which gives ", r"\.$"),
    (" is unknown: ", r"\.$"),
    ("scored once for each label: ", r"\.$"),
    (" was trained on ", ", whom this test includes"),
    (" the subject codes ", ", which this test includes"),
]


def without_names(warnings: Iterable[str]) -> list[str]:
    """A run's warnings, each once."""
    neutral = []
    for warning in warnings:
        for before, after in _AROUND_NAMES:
            warning = re.sub(f"(?s)(?<={before}).*(?={after})", "(see metrics.json)", warning)
        neutral.append(warning)
    return list(dict.fromkeys(neutral))


def with_codes(split: pd.DataFrame, public_records: Collection[str]) -> pd.DataFrame:
    """Add `subject_code` and `record_code`. A public cohort's names are their own codes."""
    is_public = split["record"].isin(public_records)
    codes = {}
    for column, letter in (("subject", "S"), ("record", "R")):
        numbered = [f"{letter}{k + 1:03}" for k in pd.factorize(split[column])[0]]
        codes[f"{column}_code"] = np.where(is_public, split[column], numbered)
    return split.assign(**codes)
