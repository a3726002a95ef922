"""A few results of each part of the package, on a few real records. benchmarks.renew runs this.

It is run against earlier commits too, so it uses only the public interface.
"""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch

import emgdl
import emgdl.data

BRIEF = "trainer.max_epochs=1 loader.min_batches=4 refit=false logger=none split.folds=1"
EMGDB = "data=emgdb data.duration_s=8 split=time"
PAPERS = (
    "cepeda2024",
    "kehri2018",
    "abdelmaboud2023 ~data.muscle",
    "jose2020 ~data.muscle preprocess.window_s=0.5",
    "khan2019 preprocess.window_s=0.5",
)
NETWORKS = ("cnn_lstm", "resnet", "inception", "transformer", "filterbank")


def recordings() -> Iterator[emgdl.Recording]:
    for cohort in (emgdl.data.Emgdb(), emgdl.data.Emglab(), emgdl.data.Mendeley()):
        records = list(cohort.records())
        for record in (records[0], records[-1]):
            whole = record.load()
            yield emgdl.Recording(whole.signal[: round(5 * whole.fs)], whole.fs)


def denoised(*names: str) -> Iterator[float]:
    for recording in recordings():
        x = recording.signal[:20000]
        noisy = x + np.random.default_rng(0).normal(0, x.std() / 2, len(x)).astype(x.dtype)
        for name in names:
            cleaned = emgdl.denoiser(name, recording.fs)(torch.from_numpy(noisy)[None])[0].numpy()
            yield float(np.std(cleaned - x) / x.std())


def simulator() -> Iterator[float]:
    for label in ("healthy", "myopathy", "neuropathy"):
        yield float(1000 * emgdl.simulate(label).signal.std())


def units() -> Iterator[float]:
    for result in map(emgdl.decompose, recordings()):
        yield from [result.explained, result.turns_per_s, *result.table().to_numpy(float).flat]


def findings() -> Iterator[float]:
    for recording in recordings():
        yield len(emgdl.examine([recording]).muscles[0].finding or "")


def calls() -> Iterator[float]:
    predictor = emgdl.load()
    for recording in recordings():
        yield from predictor.predict(recording).probabilities.values()


def trainings(*recipes: str) -> Iterator[float]:
    for recipe in recipes:
        with TemporaryDirectory() as folder:
            run = emgdl.train(*f"{recipe} {BRIEF}".split(), folder=Path(folder, "run"))
            yield from pd.read_csv(run.folder / "predictions.csv").filter(like="p_").std()
            yield run.metrics["window"]["balanced_accuracy"]


def intervals() -> Iterator[float]:
    with TemporaryDirectory() as folder:
        recipe = f"model=lda features=amplitude data.sites=2 data.duration_s=2 {BRIEF}"
        run = emgdl.train(*recipe.split(), "data.classes=[healthy,myopathy]", folder=folder)
        yield from emgdl.compare(run.folder).drop(columns="seconds").select_dtypes("number").iloc[0]


PROBES: dict[str, Callable[[], Iterator[float]]] = {
    "denoisers": partial(denoised, "gcd", "stft", "wtd", "emd", "vmd", "gcd_paper"),
    "gcd_net": partial(denoised, "gcd_net"),
    "simulator": simulator,
    "units": units,
    "findings": findings,
    "calls": calls,
    "intervals": intervals,
    "classical": partial(trainings, f"{EMGDB} model=logreg denoise=gcd copies.count=1"),
    "papers": partial(trainings, *(f"experiment={name} {EMGDB}" for name in PAPERS)),
    "networks": partial(
        trainings, *(f"experiment=shipped model={m} {EMGDB}" for m in (*NETWORKS, "texture", "mlp"))
    ),
}

if __name__ == "__main__":
    output, *names = sys.argv[1:]
    results = {name: [float(value) for value in PROBES[name]()] for name in names}
    Path(output).write_text(json.dumps(results))
