"""Every model on the same folds of both cohorts: python -m benchmarks.leaderboard

Add a network with --also "model=network model.encoder._target_=my.Encoder".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
import torch
import typer
from torch import Tensor

import emgdl
from benchmarks.alterations import folds_of, sample
from benchmarks.common import publish, sized, trained
from benchmarks.model_card import COHORTS, RECIPE, SEEDS, score, tally, with_its_interval
from emgdl.checkpoint.format import Checkpoint
from emgdl.cohorts.alterations import wavering
from emgdl.cohorts.simulator import CLASSES
from emgdl.evaluation.metrics import rates
from emgdl.evaluation.tally import Tally
from emgdl.pipeline import SignalPipeline
from emgdl.training.overrides import compose

NETWORKS = sized(["cnn_lstm", "resnet", "inception", "transformer", "filterbank"], ["cnn_lstm"])
BASELINES = sized(["minirocket", "texture", "logreg", "mlp", "rf"], ["texture"])
BEST = 3  # so many get all the seeds, and so does the shipped model
Caller = Callable[[int, Tensor], int]  # from a fold and a cleaned signal to a class


@dataclass(frozen=True)
class Entry:
    name: str
    seeds: int
    tallies: list[Tally]  # for each cohort
    change: float  # of the score, under a wavering effort
    weights: int
    seconds: float

    @property
    def score(self) -> float:
        return fmean(map(score, self.tallies))

    def row(self) -> list[object]:
        found = [rates(np.eye(3)[t.label].T @ t.counts)[1]["sensitivity"] for t in self.tallies]
        return [
            self.name,
            self.seeds,
            *map(with_its_interval, self.tallies),
            *(" / ".join(f"{share:.2f}" for share in shares) for shares in found),
            f"{self.change:+.3f}",
            f"{float(f'{self.weights:.2g}'):,.0f}",
            f"{self.seconds:.0f}",
        ]


@cache
def cleaned(*, wavers: bool) -> list[Tensor]:
    pipeline = SignalPipeline(compose([RECIPE]))
    recordings = (wavering(r.load()) if wavers else r.load() for r in sample())
    return [pipeline.clean(torch.from_numpy(r.signal)[None], r.fs)[0] for r in recordings]


def score_on_sample(run: Path, call: Caller, *, wavers: bool = False) -> float:
    """The mean of the two cohorts' balanced accuracies."""
    folds = folds_of(pd.read_csv(run / "split.csv"))
    rows = [
        (record.cohort, record.label, CLASSES[call(folds[record.subject], signal)] == record.label)
        for record, signal in zip(sample(), cleaned(wavers=wavers), strict=True)
    ]
    return float(pd.DataFrame(rows).groupby([0, 1])[2].mean().mean())


def numbers_in(stored: Any) -> int:
    if isinstance(stored, Tensor):
        return stored.numel()
    parts = stored.values() if isinstance(stored, dict) else stored
    return sum(map(numbers_in, parts)) if isinstance(stored, dict | list | tuple) else 0


@torch.no_grad()
def entry(model: str, seeds: list[int]) -> Entry:
    with torch.enable_grad():
        runs = [trained(RECIPE, *model.split(), f"seed={seed}") for seed in seeds]
    run, metrics = runs[0]
    stored = Checkpoint.load(run / "model.ckpt")
    pipeline = stored.pipeline()
    members: list[Any] = emgdl.load(run, trust=True).models

    def call(fold: int, signal: Tensor) -> int:
        windows = pipeline.windows(signal, pipeline.starts(len(signal)))
        return int(members[fold].probabilities(windows, pipeline.measure(signal)).mean(0).argmax())

    return Entry(
        f"`{model.removeprefix('model=')}`",
        len(seeds),
        [tally([results for _, results in runs], cohort, "record") for cohort in COHORTS],
        score_on_sample(run, call, wavers=True) - score_on_sample(run, call),
        numbers_in(stored.members[0]),
        metrics["seconds"]["fit"] / len(members),
    )


def first_score(model: str) -> float:
    metrics = trained(RECIPE, *model.split(), f"seed={SEEDS[0]}")[1]
    return fmean(score(tally([metrics], cohort, "record")) for cohort in COHORTS)


def main(also: list[str] | None = None, write: bool = False) -> None:
    models = [*(f"model={name}" for name in ["ensemble", *NETWORKS, *BASELINES]), *(also or [])]
    best = [models[0], *sorted(models, key=first_score)[-BEST:]]
    entries = [entry(model, SEEDS if model in best else SEEDS[:1]) for model in models]
    shipped = entries[0]
    entries.sort(key=lambda one: -one.score)
    header = ["model", "seeds", *COHORTS, *(f"found in {cohort}" for cohort in COHORTS)]
    header += ["effort wavers", "weights", "seconds"]
    publish("results.md", "leaderboard", header, [one.row() for one in entries], write)

    names = [f"`{name}`" for name in NETWORKS]
    baseline = next(one for one in entries if one.name not in (*names, shipped.name))
    rival = next((one for one in entries if one.name in names), shipped)
    roles = ["**the shipped model**", "the best network alone", "the best simple baseline"]
    rows = [
        [f"{role}, {one.name}", *map(with_its_interval, one.tallies)]
        for role, one in zip(roles, (shipped, rival, baseline), strict=True)
    ]
    header = [f"{c}, {len(t.label)} people" for c, t in zip(COHORTS, shipped.tallies, strict=True)]
    publish("../README.md", "headline", ["model", *header], rows, write)


if __name__ == "__main__":
    typer.run(main)
