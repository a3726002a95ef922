"""What a model could learn in place of the muscle: how each class was recorded."""

from pathlib import PurePath

import numpy as np
import pandas as pd

from emgdl.cohorts.checks import RecordInfo

UNFILTERED_SHARE = 0.4  # of a sampling rate; above it, the recorder's anti-aliasing filter shows
# Age, sex and columns such as severity may follow the disease itself, so they are not checked.
CHECKED_DETAILS = ("muscle", "side", "needle", "site", "hospital", "centre", "center", "device")
LENGTH_STEPS_PER_OCTAVE = 4
MIN_PEOPLE = 3  # in a class, for it to be compared with the others
MIN_DISTANCE = 0.5
FALSE_ALARM_RATE = 0.002  # for each property
PERMUTATIONS = 2000


def common_bandwidth(infos: list[RecordInfo], fs: float) -> tuple[float | None, list[str]]:
    """The bandwidth that all records have, if it is less than `fs` holds, and any warning.

    Records of one rate lose nothing. Their bandwidth then limits only new recordings.
    """
    rates = [info.fs for info in infos]
    lowest, highest = min(rates), max(rates)
    if lowest >= fs:
        return None, []
    if lowest == highest:
        return lowest / 2, []
    hz = UNFILTERED_SHARE * lowest
    return hz, [
        f"The records are sampled at {lowest:g} to {highest:g} Hz. So that the model cannot learn "
        f"the rate, they and all new recordings are limited to {hz:g} Hz. To keep more, remove the "
        f"slowest records ({rates.count(lowest)} of {len(rates)}), or set preprocess.bandwidth_hz."
    ]


def confound_warnings(infos: list[RecordInfo]) -> list[str]:
    """One for each property that alone predicts a class. Values may be names, so none is given."""
    table = pd.DataFrame([_properties(info) for info in infos])
    people = pd.DataFrame([(info.record.label, info.record.subject) for info in infos])
    warnings = []
    for name, values in table.items():
        if values.nunique() < 2:
            continue
        # A person's records are alike, so each person counts once. Unknown values are left out.
        shares = pd.crosstab([people[0], people[1]], values, normalize="index")
        if label := _separated_class(shares, ordered=name == "length"):
            warnings.append(
                f"The records' {name} alone separates {label} from the other classes, so the model "
                "may learn that in place of the disease. Use records that are alike in it."
            )
    return warnings


def _properties(info: RecordInfo) -> dict[str, object]:
    details = {name.casefold(): value for name, value in info.details.items()}
    file = PurePath(info.record.name.partition(" block ")[0])
    return {
        "sampling rate": round(info.fs),
        "file format": file.suffix.lower() or None,
        "length": round(LENGTH_STEPS_PER_OCTAVE * np.log2(info.duration_s)),
        "cohort": info.record.cohort,
        **{name: details.get(name) or None for name in CHECKED_DETAILS},
    }


def _separated_class(shares: pd.DataFrame, *, ordered: bool) -> str | None:
    """The class whose values differ most from the others', if by much and not by chance.

    `shares` has a row for each class and person, with the share of their records at each value.
    """
    labels, classes = pd.factorize(shares.index.get_level_values(0))
    sizes = np.bincount(labels)
    compared = np.flatnonzero(np.minimum(sizes, len(labels) - sizes) >= MIN_PEOPLE)
    if not len(compared):
        return None
    shuffled = np.random.default_rng(0).permuted(np.tile(labels, (PERMUTATIONS, 1)), axis=1)
    orders = np.vstack([labels, shuffled])
    distances = np.stack([_distance(orders == k, shares.to_numpy(), ordered) for k in compared])
    largest = distances.max(axis=0).round(9)
    is_significant = np.mean(largest >= largest[0]) <= FALSE_ALARM_RATE
    # Few people give no significance, but a class with a value of its own is still confounded.
    has_own_value = largest[0] == 1 and shares.shape[1] <= len(classes)
    if has_own_value or (is_significant and largest[0] >= MIN_DISTANCE):
        return str(classes[compared[distances[:, 0].argmax()]])
    return None


def _distance(inside: np.ndarray, shares: np.ndarray, ordered: bool) -> np.ndarray:
    """For each (people,) row: sensitivity + specificity - 1 of the best rule, or threshold."""
    weights = np.where(inside, 1 / inside[0].sum(), -1 / (~inside[0]).sum())
    differences = weights @ shares
    if ordered:
        return np.abs(differences.cumsum(axis=1)).max(axis=1)
    return np.abs(differences).sum(axis=1) / 2
