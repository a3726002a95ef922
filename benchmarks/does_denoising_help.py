"""Train as recorded, and test under added noise: python -m benchmarks.does_denoising_help

It equals runs with `perturb.part=test`, but makes each noisy test set once, for all models.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd
import torch
import typer
from torch import Tensor

import emgdl
from benchmarks.common import DOCS, RUNS, SEEDS, each, publish, sized, trained
from emgdl.cohorts.base import Record
from emgdl.cohorts.noises import Colour
from emgdl.cohorts.perturb import Perturb
from emgdl.cohorts.simulator import CLASSES
from emgdl.dsp.filters import resample
from emgdl.pipeline import SignalPipeline
from emgdl.reports.style import canvas
from emgdl.training.overrides import compose
from emgdl.training.run import data_module

COHORTS = {"emglab": ["data=emglab", "data.duration_s=5"], "mendeley": ["data=mendeley"]}
TESTED = {"emglab": 8, "mendeley": 1}  # records of each subject, since EMD and VMD take long
DENOISERS = sized(["none", "wtd", "emd", "vmd", "stft", "gcd"], ["none"])
RECIPES = {name: [f"denoise={name}"] for name in DENOISERS} | {
    f"{name} with copies": [f"denoise={name}", "copies.count=2"] for name in each(("none", "gcd"))
}
TABULATED = [name for name in RECIPES if name not in ("wtd", "emd", "vmd")]  # the picture has all
COLOURS = get_args(Colour)
LEVELS_DB = each((15, 10, 5, 0))
Noise = tuple[Colour, int | None]
AS_RECORDED: Noise = ("white", None)
NOISES: list[Noise] = [AS_RECORDED, *product(COLOURS, LEVELS_DB)]
INKS = {"none": "#222222", "wtd": "#e69f00", "emd": "#009e73", "vmd": "#cc79a7"}
INKS |= {"stft": "#d55e00", "gcd": "#0072b2"}
RESAMPLES = 4000


@cache
def records_of(cohort: str) -> list[Record]:
    """The tested records, with their signals in memory."""
    by_subject = defaultdict(list)
    for info in data_module(compose(COHORTS[cohort])).index.records:
        by_subject[info.record.subject].append(info.record)
    rng = np.random.default_rng(SEEDS[0])
    return [
        replace(records[k], load=cache(records[k].load))
        for records in by_subject.values()
        for k in rng.permutation(len(records))[: TESTED[cohort]]
    ]


def features_under(cohort: str, noise: Noise) -> dict[str, list[Tensor]]:
    """For each denoiser, each record's table of features."""
    file = RUNS / f"features_{cohort}_{noise[0]}_{noise[1]}.pt"
    if file.exists():
        return torch.load(file)
    print("Measuring", cohort, *noise, flush=True)
    pipelines = {d: SignalPipeline(compose(["model=logreg", f"denoise={d}"])) for d in DENOISERS}
    perturb = Perturb(colour=noise[0], snr_db=noise[1], seed=SEEDS[0])
    tables: dict[str, list[Tensor]] = {name: [] for name in DENOISERS}
    for record in records_of(cohort):
        recording = perturb.noisy(record) if perturb.adds_noise else record.load()
        fs = pipelines["none"].fs
        signal = resample(torch.from_numpy(recording.signal)[None], recording.fs, fs)
        for name, pipeline in pipelines.items():
            tables[name].append(pipeline.measure(pipeline.clean(signal, fs)[0]))
    RUNS.mkdir(parents=True, exist_ok=True)
    torch.save(tables, file)
    return tables


@torch.no_grad()
def hits(cohort: str) -> pd.DataFrame:
    """A row per record and a column per recipe and noise: the share of seeds that got it right."""
    records, features = records_of(cohort), {n: features_under(cohort, n) for n in NOISES}
    right = {(recipe, noise): np.zeros(len(records)) for recipe in RECIPES for noise in NOISES}
    for (recipe, overrides), seed in product(RECIPES.items(), SEEDS):
        run = trained(*COHORTS[cohort], "model=logreg", "split.folds=5", *overrides, f"seed={seed}")
        fold_of = pd.read_csv(run[0] / "predictions.csv").groupby("record")["fold"].first()
        files = [run[0] / f"fold{fold}/model.ckpt" for fold in range(5)]
        models = [emgdl.models.Classical.load_from_checkpoint(file) for file in files]
        for noise, (k, record) in product(NOISES, enumerate(records)):
            table = features[noise][recipe.split()[0]][k]
            call = models[fold_of[record.name]].probabilities(table, table).mean(dim=0).argmax()
            right[recipe, noise][k] += (CLASSES[call] == record.label) / len(SEEDS)
    index = pd.MultiIndex.from_tuples([(record.label, record.subject) for record in records])
    return pd.DataFrame(right, index=index)


def balanced(values: pd.Series) -> float:
    return values.groupby(level=0).mean().mean()


def difference(values: pd.Series) -> str:
    """A paired difference, with its 95% interval from resampling subjects within their class."""
    rng, recalls = np.random.default_rng(0), []
    for _, of_class in values.groupby(level=0):
        sums, counts = of_class.groupby(level=1).agg(["sum", "size"]).to_numpy().T
        drawn = rng.integers(len(sums), size=(RESAMPLES, len(sums)))
        recalls.append(sums[drawn].sum(axis=1) / counts[drawn].sum(axis=1))
    low, high = np.quantile(np.mean(recalls, axis=0), [0.025, 0.975])
    return f"{balanced(values):+.2f} ({low:+.2f} to {high:+.2f})"


def rows(table: pd.DataFrame) -> list[list[str]]:
    lines = []
    for noise in (noise for noise in NOISES if noise[1] in (None, 5)):  # the picture has all
        name = "as recorded" if noise == AS_RECORDED else f"{noise[0]}, {noise[1]} dB"
        plain = table["none", noise]
        others = [difference(table[recipe, noise] - plain) for recipe in TABULATED[1:]]
        lines.append([name, f"{balanced(plain):.2f}", *others])
    return lines


def picture(tables: dict[str, pd.DataFrame]) -> None:
    figure, grid = canvas(10, 5.6, rows=len(tables), columns=len(COLOURS))
    for axes, (cohort, colour) in zip(grid, product(tables, COLOURS), strict=True):
        noises = [AS_RECORDED, *product([colour], LEVELS_DB)]
        for recipe in RECIPES:
            scores = [balanced(tables[cohort][recipe, noise]) for noise in noises]
            line = "--" if "copies" in recipe else ".-"
            places = ["none", *map(str, LEVELS_DB)]
            axes.plot(places, scores, line, color=INKS[recipe.split()[0]], label=recipe)
        axes.set(xlabel="added noise (SNR, dB)", ylabel="balanced accuracy", ylim=(0.25, 0.9))
        axes.set_title(f"{cohort}, {colour}")
        axes.label_outer()
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    figure.savefig(DOCS / "denoising.png")


def main(cohort: list[str] | None = None, write: bool = False) -> None:
    tables = {name: hits(name) for name in cohort or each(COHORTS)}
    for name, table in tables.items():
        publish("denoisers.md", name, ["test noise", *TABULATED], rows(table), write)
    if write:
        picture(tables)


if __name__ == "__main__":
    typer.run(main)
