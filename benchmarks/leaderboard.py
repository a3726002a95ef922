"""Every model on the same folds of both cohorts: python -m benchmarks.leaderboard

Add a network with --also "model=network model.encoder._target_=my.Encoder".
"""

from dataclasses import dataclass
from statistics import fmean

import typer

from benchmarks.common import publish, sized, trained
from benchmarks.model_card import (
    COHORTS,
    RECIPE,
    SEEDS,
    mean_share,
    runs,
    score,
    sensitivities,
    tally,
    with_its_interval,
)
from emgdl.evaluation.tally import Tally
from emgdl.settings import Settings

NETWORKS = sized(["cnn_lstm", "resnet", "inception", "transformer", "filterbank"], ["cnn_lstm"])
BASELINES = sized(["minirocket", "texture", "logreg", "mlp", "rf"], ["texture"])


@dataclass(frozen=True)
class Entry:
    name: str
    results: list[Settings]  # the metrics of each seed

    @property
    def tallies(self) -> list[Tally]:
        return [tally(self.results, cohort, "record") for cohort in COHORTS]

    @property
    def score(self) -> float:
        return fmean(map(score, self.tallies))

    def row(self) -> list[object]:
        return [
            f"`{self.name}`",
            len(self.results),
            *map(with_its_interval, self.tallies),
            f"{sensitivities(self.tallies[1])[1]:.0%}",
            *(mean_share(self.results, name) for name in ("sure_share", "wrong_when_sure")),
        ]


def entry(model: str, seeds: int) -> Entry:
    results = [trained(RECIPE, *model.split(), f"seed={seed}")[1] for seed in SEEDS[:seeds]]
    return Entry(model.removeprefix("model="), results)


def main(also: list[str] | None = None, seeds: int = 1, write: bool = False) -> None:
    """`seeds` is the number for each model but the shipped one, which has three."""
    shipped = Entry("ensemble", [metrics for _, metrics in runs()])
    networks, baselines = (
        [entry(f"model={name}", seeds) for name in names] for names in (NETWORKS, BASELINES)
    )
    entries = [shipped, *networks, *baselines, *(entry(model, seeds) for model in also or [])]
    rows = [one.row() for one in sorted(entries, key=lambda one: -one.score)]
    header = ["model", "seeds", *COHORTS, "mendeley's myopathies found", "sure calls"]
    publish("results.md", "leaderboard", [*header, "wrong among the sure"], rows, write)

    best = {
        "**the shipped model**": shipped,
        "the best network alone": max(networks, key=lambda one: one.score),
        "the best baseline": max(baselines, key=lambda one: one.score),
    }
    rows = [
        [f"{role}, `{one.name}`", *map(with_its_interval, one.tallies)]
        for role, one in best.items()
    ]
    header = [f"{c}, {len(t.label)} people" for c, t in zip(COHORTS, shipped.tallies, strict=True)]
    publish("../README.md", "headline", ["model", *header], rows, write)


if __name__ == "__main__":
    typer.run(main)
