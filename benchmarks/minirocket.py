"""The outside peer, on the folds of benchmarks.accuracy: python -m benchmarks.minirocket"""

import numpy as np
import pandas as pd
import typer
from scipy.special import softmax
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.common import COHORTS, SEEDS, publish, trained
from emgdl.data.batches import WindowDataset
from emgdl.evaluation.intervals import Tally
from emgdl.evaluation.voting import pool
from emgdl.training.overrides import compose
from emgdl.training.run import data_module


def transformed(cohort: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The transform uses no labels, and is fitted once on all windows, which favours the peer."""
    from aeon.transformations.collection.convolution_based import MiniRocket

    data = data_module(compose([*COHORTS[cohort], "preprocess.window_s=1"]))
    data.setup()
    windows = WindowDataset(data.index.windows, data.cache, with_signal=True)
    signals = windows.signal(np.arange(len(data.index.windows)))
    return data.index.windows, MiniRocket(random_state=0).fit_transform(signals[:, None].numpy())


def scores(cohort: str, windows: pd.DataFrame, table: np.ndarray, seed: int) -> list[float]:
    folder, _ = trained("model=logreg", *COHORTS[cohort], "split.folds=5", f"seed={seed}")
    tested = pd.read_csv(folder / "split.csv").query("part == 'test'")
    fold = windows["record"].map(tested.set_index("record")["fold"]).to_numpy()
    used, probabilities = ~np.isnan(fold), np.zeros((len(table), 3))
    for k in range(5):
        ridge = RidgeClassifierCV(np.logspace(-3, 3, 10), class_weight="balanced")
        model, rest = make_pipeline(StandardScaler(), ridge), used & (fold != k)
        model.fit(table[rest], windows["label"][rest])
        probabilities[fold == k] = softmax(model.decision_function(table[fold == k]), axis=1)
    levels = pool(windows[used], probabilities[used], "mean")
    return [Tally.of(levels[k]).shares("balanced_accuracy").sum() for k in ("record", "subject")]


def main(write: bool = False) -> None:
    rows = []
    for cohorts in (["emglab", "emglab, low"], ["mendeley"]):
        windows, table = transformed(cohorts[0])
        for cohort in cohorts:
            means = np.mean([scores(cohort, windows, table, seed) for seed in SEEDS], axis=0)
            rows.append([cohort, *(f"{mean:.3f}" for mean in means)])
    publish("results.md", "minirocket", ["cohort", "per record", "per subject"], rows, write)


if __name__ == "__main__":
    typer.run(main)
