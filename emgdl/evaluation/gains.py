"""A denoiser's gains in dB, with the subject as the unit."""

from typing import Any

import pandas as pd
from scipy import stats

GAINS = "gains.csv"


def gain_scores(table: pd.DataFrame) -> dict[str, Any]:
    """From a row per window and kind of `noise`, with its `gain_db` and `gcd_gain_db`."""
    table = table.assign(gain_over_gcd_db=table["gain_db"] - table["gcd_gain_db"])

    def scores(rows: pd.DataFrame) -> dict[str, Any]:
        people = rows.groupby("subject")[["gain_db", "gcd_gain_db", "gain_over_gcd_db"]].mean()
        means = {str(name): float(value) for name, value in people.mean().items()}
        return means | {"interval": mean_interval(people["gain_over_gcd_db"])}

    by_subject = table.groupby("subject")["gain_over_gcd_db"].mean()
    return scores(table) | {
        "by_noise": {kind: scores(rows) for kind, rows in table.groupby("noise", sort=False)},
        "by_subject": by_subject.astype(float).to_dict(),
    }


def mean_interval(values: pd.Series) -> list[float] | None:
    """Student's 95% interval of the mean."""
    if len(values) < 2:
        return None
    half = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return [float(values.mean() - half), float(values.mean() + half)]
