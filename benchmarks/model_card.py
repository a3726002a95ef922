"""The figures of the model card: python -m benchmarks.model_card"""

from functools import partial
from statistics import fmean

import numpy as np
import typer

import emgdl
from benchmarks.common import EMGDB, SEEDS, publish, seconds, trained
from emgdl.evaluation.intervals import Tally, intervals
from emgdl.reports.tables import with_interval
from emgdl.settings import Settings
from emgdl.storage import data_folder

RECIPE = "experiment=shipped"
MOVES = [("emglab", "mendeley", [5, 20]), ("mendeley", "emglab", [5])]


def scores(metrics: Settings, cohort: str) -> list[str]:
    own = {name: s for name, s in metrics["subjects"].items() if name.startswith(cohort)}
    label, cells = np.array([metrics["classes"].index(s["label"]) for s in own.values()]), []
    for level in ("record", "subject"):
        tally = Tally(list(own), label, np.array([s[level] for s in own.values()]))
        bounds = (intervals(tally) or {}).get("balanced_accuracy")
        cells.append(with_interval(tally.shares("balanced_accuracy").sum(), bounds))
    return [str(len(own)), *cells]


def transfer() -> tuple[list[list[str]], list[list[str]]]:
    """Each laboratory's model on the other, as it is and adapted to a few of its subjects."""
    crossed, adapted = [], []
    for old, new, counts in MOVES:
        start, metrics = trained(RECIPE, f"data={old}", f"data@test_data={new}", "split.folds=1")
        crossed.append([f"trained on {old} alone", new, *scores(metrics, new)])
        for count in counts:
            few = [
                f"data={new}",
                "split.folds=1",
                "split.test_fraction=0.6",
                "split.val_fraction=0",
            ]
            row = [old, new, str(count)]
            for origin in (f"init={start}", RECIPE):
                runs = [
                    trained(origin, *few, f"split.train_subjects={count}", f"seed={s}")
                    for s in SEEDS
                ]
                values = [metrics["record"]["balanced_accuracy"] for _, metrics in runs]
                row.append(f"{fmean(values):.3f} ({min(values):.2f}–{max(values):.2f})")
            adapted.append(row)
    return crossed, adapted


def outside() -> list[list[str]]:
    predictor, rows = emgdl.load(), []
    files = [*EMGDB, data_folder("forms", None) / "R00108.hea"]
    for file, truth in zip(files, [*predictor.classes, "healthy"], strict=True):
        recording = emgdl.read(file)
        result = predictor.predict(recording)
        (elapsed,) = seconds(partial(predictor.predict, recording))
        call = result.label or "declined"
        if result.uncertain:
            call += " (uncertain)"
        shares = " / ".join(f"{share:.2f}" for share in result.probabilities.values())
        rows.append(
            [f"`{file.stem}`", truth, call, shares, f"{recording.duration_s / elapsed:.0f}×"]
        )
    return rows


def main(write: bool = False) -> None:
    metrics, (crossed, adapted) = trained(RECIPE)[1], transfer()
    own = [["its own folds", cohort, *scores(metrics, cohort)] for cohort in ("emglab", "mendeley")]
    header = ["model", "tested on", "subjects", "per record", "per subject"]
    publish("model-card.md", "unseen", header, own + crossed, write)
    header = ["trained on", "adapted to", "subjects", "with `init`", "from scratch"]
    publish("model-card.md", "adapted", header, adapted, write)
    header = [
        "recording",
        "diagnosis",
        "call",
        "healthy / myopathy / neuropathy",
        "faster than real time",
    ]
    publish("model-card.md", "outside", header, outside(), write)


if __name__ == "__main__":
    typer.run(main)
