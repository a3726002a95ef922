"""The shipped recipe on altered recordings: python -m benchmarks.alterations"""

from collections import defaultdict
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer

import emgdl
from benchmarks.common import RUNS, each, publish, sized, trained
from benchmarks.model_card import COHORTS, PAGE, RECIPE, SEEDS
from emgdl.cohorts.alterations import ALTERATIONS, RECORDER_SETTINGS, scaled
from emgdl.cohorts.base import Record
from emgdl.inference.robustness import by_alteration, calls_under_alterations
from emgdl.training.overrides import compose
from emgdl.training.run import data_module

DURATION_S = 5
RECORDS_PER_SUBJECT = {"emglab": sized(6, 1), "mendeley": sized(2, 1)}
GAINS = each((0.35, 2.5))
CONTROLS = 3
LEFT_OUT = (  # these change less than others of their kind
    "effort rises from 60% to 140%",
    "10% lost in dropouts",
    "leads swapped",
    "white noise at 15 dB",
    "lowpassed noise at 15 dB",
    "pink noise at 15 dB",
    "lowpassed noise at 5 dB",
)
Case = tuple[Record, Path]  # a record, and the folder of a fold that tested it


@cache
def sample() -> list[Record]:
    """The start of a few records of every subject."""
    by_subject = defaultdict(list)
    for record in data_module(compose([RECIPE])).selection.records:
        by_subject[record.subject].append(replace(record, load=cache(partial(start_of, record))))
    chosen = []
    for records in by_subject.values():
        count = min(len(records), RECORDS_PER_SUBJECT[records[0].cohort])
        chosen += [records[k * len(records) // count] for k in range(count)]
    return chosen


def start_of(record: Record) -> emgdl.Recording:
    recording = record.load()
    return replace(recording, signal=recording.signal[: round(DURATION_S * recording.fs)].copy())


def folds_of(split: pd.DataFrame) -> dict[str, int]:
    return split[split["part"] == "test"].groupby("subject")["fold"].first().to_dict()


def shipped_cases(seeds: int) -> list[Case]:
    """The records take turns among the seeds."""
    folders = [trained(RECIPE, f"seed={seed}")[0] for seed in SEEDS[:seeds]]
    folds = [folds_of(pd.read_csv(folder / "split.csv")) for folder in folders]
    cases = []
    for k, record in enumerate(sample()):
        run = k % len(folders)
        cases.append((record, folders[run] / f"fold{folds[run][record.subject]}"))
    return cases[:: sized(1, 4)]


def kept(name: str, measure: partial[pd.DataFrame]) -> pd.DataFrame:
    """The calls are kept like the runs, so that a benchmark that was stopped goes on."""
    file = RUNS / f"{name}.csv"
    if not file.exists():
        measure().to_csv(file, index=False)
    return pd.read_csv(file)


def alteration_rows(calls: pd.DataFrame) -> list[list[str]]:
    scores = [by_alteration(calls[calls["cohort"] == c])["balanced_accuracy"] for c in COHORTS]
    columns = [column.map("{:.3f}".format) for column in scores]
    whole = by_alteration(calls)
    by_change = calls.assign(surely_wrong=calls["sure"] & ~calls["right"]).groupby("alteration")
    whole = whole.join(by_change[["sure", "surely_wrong"]].mean())
    names = ("recall_healthy", "sure", "surely_wrong")
    columns += [whole[name].map("{:.1%}".format) for name in names]
    return [[name, *cells] for name, *cells in pd.concat(columns, axis=1).itertuples()]


def controls_for(cohort: str, tested: list[Record], fold: Path) -> list[Record]:
    """Healthy people who are not among these tested ones, and are unseen as far as possible."""
    folds = folds_of(pd.read_csv(fold.parent / "split.csv"))
    healthy = [r for r in sample() if r.cohort == cohort and r.label == "healthy"]
    people = sorted({r.subject for r in healthy} - {r.subject for r in tested})
    people.sort(key=lambda person: f"fold{folds[person]}" != fold.name)
    return [record for record in healthy if record.subject in people[:CONTROLS]]


def calls_with_controls(cases: list[Case]) -> pd.DataFrame:
    groups = defaultdict(list)
    for record, fold in cases:
        groups[record.cohort, fold].append(record)
    rows = []
    for (cohort, fold), records in groups.items():
        for gain in GAINS:
            with TemporaryDirectory() as folder:
                for k, control in enumerate(controls_for(cohort, records, fold)):
                    recording = scaled(gain, control.load())
                    person = Path(folder, control.subject.replace("/", "_"))
                    person.mkdir(exist_ok=True)
                    np.save(person / f"{k}.npy", recording.signal)
                normals = emgdl.normals(
                    folder, checkpoint=fold, fs=recording.fs, unit="mV", limits=False
                )
            predictor = emgdl.load(fold, normals=normals)
            for record in records:
                result = predictor.predict(scaled(gain, record.load()))
                plain = pd.Series(result.without_normals).idxmax() if result.label else None
                facts = {"gain": gain, "cohort": cohort, "class": record.label}
                right = {"without": plain == record.label, "with": result.label == record.label}
                rows.append(facts | right)
    return pd.DataFrame(rows)


def gain_rows(calls: pd.DataFrame) -> list[list[str]]:
    scores = calls.groupby(["gain", "cohort", "class"]).mean().groupby(["gain", "cohort"]).mean()
    return [
        [f"{gain:g}", cohort, *(f"{x:.3f}" for x in row)]
        for (gain, cohort), *row in scores.itertuples()
    ]


def main(with_controls: bool = True, write: bool = False) -> None:
    cases = shipped_cases(seeds=3)
    load = cache(emgdl.load)
    changes = ALTERATIONS | RECORDER_SETTINGS
    names = [name for name in changes if name not in LEFT_OUT][: sized(None, 2)]
    alter = partial(calls_under_alterations, alterations={name: changes[name] for name in names})
    shipped = kept("altered_shipped", partial(alter, [(r, load(fold)) for r, fold in cases]))
    header = ["change", *COHORTS, "healthy called healthy", "sure calls", "sure and wrong"]
    publish(PAGE, "changes", header, alteration_rows(shipped), write)
    if not with_controls:
        return
    gains = kept("gains", partial(calls_with_controls, shipped_cases(seeds=1)))
    header = ["gain", "cohort", "without normal values", "with three healthy people"]
    publish(PAGE, "gains", header, gain_rows(gains), write)


if __name__ == "__main__":
    typer.run(main)
