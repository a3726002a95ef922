"""The units' measures, against the truth and by diagnosis: python -m benchmarks.unit_measures"""

from dataclasses import asdict
from itertools import product

import numpy as np
import pandas as pd
import typer

import emgdl
from benchmarks.common import publish, sized
from benchmarks.mixtures import score, simulated
from emgdl.cohorts.simulator import CLASSES
from emgdl.data import Cohort, Emglab, Mendeley
from emgdl.motor_units.measures import measure
from emgdl.reports.unit_tables import COLUMNS, POLYPHASIC

PAGE, SEED = "motor-units.md", 11
SIMULATED_JIGGLE = 0.04
SHOWN = ["duration_ms", "amplitude_mv", "phases", "thickness_ms", "size_index", "rate_hz"]


def errors(subjects: int) -> list[list[str]]:
    true, found = [], []
    for label, subject in product(CLASSES, range(subjects)):
        made = simulated(label, subject, SEED)
        units, fs = emgdl.decompose(made.recording).units, made.recording.fs
        scores = score(made.trains, [unit.firings_s for unit in units])
        for k, match in scores.matches.items():
            if scores.of_true[k] > 0.3:
                potential = np.pad(made.potentials[k], round(0.005 * fs))
                intervals = np.diff(made.trains[k])
                firing = {
                    "rate_hz": 1 / intervals.mean(),
                    "interval_cv": intervals.std() / intervals.mean(),
                }
                true.append(asdict(measure(potential, fs, 0 * potential)) | firing)
                found.append(units[match].measures())
    truth = pd.DataFrame(true).assign(jiggle=SIMULATED_JIGGLE)
    error, rows = pd.DataFrame(found) - truth, []
    for name in [name for name in COLUMNS if name in truth]:
        sizes = [f"{size:.2g}" for size in error[name].abs().quantile([0.5, 0.9])]
        rows.append(
            [
                COLUMNS[name][0],
                f"{truth[name].median():.3g}",
                f"{error[name].median():+.2g}",
                *sizes,
            ]
        )
    print(len(truth), "simulated units")
    return rows


def decomposed(cohort: Cohort, every: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row per record, and a row per unit."""
    records, units = [], []
    for record in list(cohort.records())[::every]:
        result = emgdl.decompose(record.load())
        who = {"label": record.label, "subject": record.subject}
        facts = {"units": len(result.units), "dense": result.dense, "explained": result.explained}
        records.append(
            who | facts | {"turns": result.turns_per_s, "per_turn": result.amplitude_per_turn_mv}
        )
        units += [who | unit.measures() for unit in result.units]
    return pd.DataFrame(records), pd.DataFrame(units)


def by_subject(units: pd.DataFrame) -> pd.DataFrame:
    polyphasic = units["phases"] >= POLYPHASIC
    columns = units.assign(
        simple=units["duration_ms"].mask(polyphasic), polyphasic=100 * polyphasic
    )
    groups = columns.groupby(["label", "subject"])
    return groups[["simple", *SHOWN, "polyphasic"]].mean()


def main(every: int = sized(1, 10), subjects: int = sized(20, 1), write: bool = False) -> None:
    header = ["measure", "true median", "median error", "its median size", "nine in ten are within"]
    publish(PAGE, "errors", header, errors(subjects), write)
    results = {cohort.name: decomposed(cohort, every) for cohort in (Emglab(), Mendeley())}

    table = by_subject(results["emglab"][1])
    titles = [
        "duration without polyphasic units (ms)",
        *(COLUMNS[n][0] for n in SHOWN),
        "polyphasic (%)",
    ]
    rows = [
        [label, str(len(group)), *(f"{v.mean():.2f} ± {v.std():.2f}" for _, v in group.items())]
        for label, group in table.groupby("label")
    ]
    publish(PAGE, "classes", ["class", "subjects", *titles], rows, write)

    rows = []
    for name, (records, _) in results.items():
        for label, group in records.groupby("label"):
            shares = [
                group["dense"].mean(),
                (group["units"] > 0).mean(),
                group["explained"].median(),
            ]
            medians = [f"{group[key].median():.3g}" for key in ("units", "turns", "per_turn")]
            rows.append([name, label, str(len(group)), *(f"{s:.0%}" for s in shares), *medians])
    header = ["cohort", "class", "records", "too dense", "with a unit", "power explained"]
    publish(PAGE, "patterns", [*header, "units", "turns per second", "mV per turn"], rows, write)


if __name__ == "__main__":
    typer.run(main)
