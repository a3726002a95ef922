"""The shipped recipe on unseen patients of its own cohorts: python -m benchmarks.model_card"""

from pathlib import Path
from statistics import fmean

import numpy as np
import typer

import emgdl
from benchmarks.common import EMGDB, each, publish, trained
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.metrics import rates
from emgdl.evaluation.tally import Tally
from emgdl.reports.muscle_tables import call_of
from emgdl.reports.tables import with_interval
from emgdl.settings import Settings
from emgdl.utils.storage import data_folder

RECIPE = "experiment=shipped"
SEEDS = each((21, 22, 23))  # the folds of seeds 1 to 3 and 11 were used to choose the model
PAGE = "results.md"
COHORTS = ("emglab", "mendeley")


def runs() -> list[tuple[Path, Settings]]:
    """The first is the shipped model."""
    return [trained(RECIPE, f"seed={seed}") for seed in SEEDS]


def tally(results: list[Settings], cohort: str, level: str) -> Tally:
    """Each subject's calls, averaged over the runs."""
    first = results[0]
    names = [name for name in first["subjects"] if name.startswith(cohort)]
    label = np.array([first["classes"].index(first["subjects"][name]["label"]) for name in names])
    counts = [[metrics["subjects"][name][level] for name in names] for metrics in results]
    return Tally(names, label, np.mean(counts, axis=0))


def score(calls: Tally) -> float:
    return float(calls.scores()["balanced_accuracy"])


def with_its_interval(calls: Tally) -> str:
    return with_interval(score(calls), (intervals(calls) or {}).get("balanced_accuracy"))


def unseen(results: list[Settings], cohort: str) -> list[str]:
    tallies = [tally(results, cohort, level) for level in ("record", "subject")]
    cells = [with_its_interval(calls) for calls in tallies]
    by_seed = ", ".join(f"{score(tally([one], cohort, 'record')):.3f}" for one in results)
    return [cohort, str(len(tallies[0].names)), *cells, by_seed]


def per_class(results: list[Settings], cohort: str) -> list[list[str]]:
    records = tally(results, cohort, "record")
    figures = rates(np.eye(3)[records.label].T @ records.counts)[1]
    return [
        [cohort, name, *(f"{figures[key][k]:.2f}" for key in ("sensitivity", "specificity"))]
        for k, name in enumerate(results[0]["classes"])
    ]


def sensitivities(calls: Tally) -> np.ndarray:
    return rates(np.eye(3)[calls.label].T @ calls.counts)[1]["sensitivity"]


def mean_share(results: list[Settings], name: str) -> str:
    return f"{fmean(metrics['sure_calls'][name] or 0 for metrics in results):.1%}"


def coverage(results: list[Settings]) -> str:
    shares = np.mean([[*metrics["sure_calls"]["coverage"].values()] for metrics in results], axis=0)
    return " / ".join(f"{share:.0%}" for share in shares)


def calibration(results: list[Settings]) -> list[list[str]]:
    error = fmean(metrics["record"]["calibration_error"] for metrics in results)
    return [
        ["the true class is possible, for healthy / myopathy / neuropathy", coverage(results)],
        ["sure calls", mean_share(results, "sure_share")],
        ["wrong among the sure", mean_share(results, "wrong_when_sure")],
        ["ill records that are surely healthy", mean_share(results, "ill_surely_healthy")],
        ["calibration error", f"{error:.3f}"],
    ]


def members(results: list[Settings]) -> list[list[str]]:
    by_name = {"the ensemble": results}
    by_name |= {
        f"`{name}`": [m["members"][name] for m in results] for name in results[0]["members"]
    }
    return [
        [
            name,
            f"{own[0].get('share', 1):.2f}",
            *(
                f"{fmean(m['record'][key] for m in own):.3f}"
                for key in ("balanced_accuracy", "macro_auroc")
            ),
        ]
        for name, own in by_name.items()
    ]


def outside() -> list[list[str]]:
    predictor = emgdl.load()
    files = [*EMGDB, data_folder("forms", None) / "R00108.hea"]
    rows = []
    for file, truth in zip(files, [*predictor.classes, "healthy"], strict=True):
        recording = emgdl.read(file)
        result = predictor.predict(recording)
        shares = " / ".join(f"{share:.2f}" for share in result.probabilities.values())
        rows.append([f"`{file.stem}`", truth, call_of(result), shares])
    return rows


def main(write: bool = False) -> None:
    results = [metrics for _, metrics in runs()]
    header = ["cohort", "subjects", "per record", "per subject", "per record, for each seed"]
    publish(PAGE, "unseen", header, [unseen(results, cohort) for cohort in COHORTS], write)
    rows = [row for cohort in COHORTS for row in per_class(results, cohort)]
    publish(PAGE, "classes", ["cohort", "class", "sensitivity", "specificity"], rows, write)
    publish(PAGE, "calibration", ["", "of both cohorts' records"], calibration(results), write)
    header = ["member", "share", "balanced accuracy", "macro AUROC"]
    publish(PAGE, "members", header, members(results), write)
    header = ["recording", "diagnosis", "call", "healthy / myopathy / neuropathy"]
    publish(PAGE, "outside", header, outside(), write)


if __name__ == "__main__":
    typer.run(main)
