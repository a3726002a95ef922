"""model=minirocket beside aeon's, in the same folds: python -m benchmarks.minirocket"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor

from benchmarks.common import publish, sized, trained
from benchmarks.model_card import COHORTS, RECIPE, SEEDS, tally, with_its_interval
from emgdl.data.batches import WindowDataset, balancing_weights
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import pool
from emgdl.training.overrides import compose
from emgdl.training.run import data_module

FITTED_WINDOWS = 500


class Peer:
    """It reads the mean over a record's windows, and trains on the recipe's altered copies too.

    The transform uses no labels, and is fitted once on windows of all folds, which favours it.
    """

    def __init__(self, *recipe: str) -> None:
        from aeon.transformations.collection import convolution_based

        data = data_module(compose(list(recipe)))
        data.setup()
        windows = data.index.windows
        signals = WindowDataset(windows, data.cache, with_signal=True)
        apart = windows[windows["start"] % data.pipeline.window == 0]
        start = time.process_time()
        some = signals.signal(np.random.default_rng(0).permutation(apart.index)[:FITTED_WINDOWS])
        self.transform = convolution_based.MiniRocket(random_state=0).fit(some[:, None].numpy())
        spans = apart.groupby("span")
        self.spans = spans.first().reset_index()
        self.table = np.stack([self.features(signals.signal(s.index.to_numpy())) for _, s in spans])
        self.seconds = time.process_time() - start

    def features(self, windows: Tensor) -> np.ndarray:
        return self.transform.transform(windows[:, None].numpy()).mean(axis=0)

    def cross_validated(self, run: Path) -> Tally:
        """The calls for the records."""
        tested = pd.read_csv(run / "split.csv").query("part == 'test'")
        fold = self.spans["subject"].map(tested.groupby("subject")["fold"].first()).to_numpy()
        calls = np.zeros(len(self.table), int)
        for k in range(fold.max() + 1):
            training = self.spans[fold != k]
            weights = np.asarray(balancing_weights(training, "subjects"))
            model = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(3, 6, 7)))
            model.fit(
                self.table[fold != k],
                training["label"],
                ridgeclassifiercv__sample_weight=weights / weights.mean(),
            )
            calls[fold == k] = model.predict(self.table[fold == k])
        own = ~self.spans["copy"].to_numpy()
        return Tally.of(pool(self.spans[own], np.eye(3)[calls[own]], "mean")["record"])


def main(write: bool = False) -> None:
    peer = Peer(RECIPE, "model=texture", *sized([], ["copies.count=0"]))
    runs = [trained(RECIPE, "model=minirocket", f"seed={seed}") for seed in SEEDS]
    start = time.process_time()
    tallies = [peer.cross_validated(folder) for folder, _ in runs]
    seconds = peer.seconds + (time.process_time() - start) / len(runs)
    whole = replace(tallies[0], counts=np.mean([own.counts for own in tallies], axis=0))
    of_cohort = [np.char.startswith(whole.names, cohort) for cohort in COHORTS]
    theirs = [Tally([], whole.label[rows], whole.counts[rows]) for rows in of_cohort]
    ours = [tally([metrics for _, metrics in runs], cohort, "record") for cohort in COHORTS]
    own_seconds = min(m["seconds"]["fit"] + m["seconds"]["test"] for _, m in runs)
    rows = [
        ["`model=minirocket`", *map(with_its_interval, ours), f"{own_seconds / seconds:.2f}"],
        ["aeon", *map(with_its_interval, theirs), "1"],
    ]
    publish("networks.md", "minirocket", ["", *COHORTS, "relative time"], rows, write)


if __name__ == "__main__":
    typer.run(main)
