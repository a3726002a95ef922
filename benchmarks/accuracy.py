"""Accuracy on unseen patients: python -m benchmarks.accuracy"""

from statistics import fmean

import typer

from benchmarks.common import COHORTS, SEEDS, publish, trained
from emgdl.evaluation.compare import compare
from emgdl.reports.tables import with_interval

MODELS = ["experiment=shipped", "model=logreg", "model=cnn_lstm"]


def rows(model: str, cohort: str) -> tuple[list[str], list[str]]:
    overrides = [model, *COHORTS[cohort], "split.folds=5"]
    folders, runs = zip(*(trained(*overrides, f"seed={seed}") for seed in SEEDS), strict=True)
    pooled = (compare(folders, level).entries[0] for level in ("record", "subject"))
    each = ", ".join(f"{run['record']['balanced_accuracy']:.3f}" for run in runs)
    names = ("calibration_error", "uncertain_share", "accuracy", "accuracy_when_sure")
    error, uncertain, *right = (fmean(run["record"][name] for run in runs) for name in names)
    return (
        [cohort, f"`{model}`", *(with_interval(e.score, e.interval) for e in pooled), each],
        [
            cohort,
            f"`{model}`",
            f"{error:.3f}",
            f"{right[0]:.3f}",
            f"{1 - uncertain:.0%}",
            f"{right[1]:.3f}",
        ],
    )


def main(write: bool = False) -> None:
    pairs = [(m, c) for c in COHORTS for m in MODELS if not ("cnn" in m and "low" in c)]
    accuracy, confidence = zip(*(rows(*pair) for pair in pairs), strict=True)
    header = ["cohort", "model", "per record", "per subject", "per record, by seed"]
    publish("results.md", "accuracy", header, accuracy, write)
    header = [
        "cohort",
        "model",
        "calibration error",
        "accuracy, all",
        "not uncertain",
        "accuracy on those",
    ]
    publish("results.md", "confidence", header, confidence, write)


if __name__ == "__main__":
    typer.run(main)
