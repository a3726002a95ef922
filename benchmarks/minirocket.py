"""The leaderboard's outside peer: aeon's MiniRocket and a ridge classifier, on a run's folds."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor

from emgdl.data.batches import WindowDataset, balancing_weights
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import pool
from emgdl.training.overrides import compose
from emgdl.training.run import data_module

FITTED_WINDOWS = 500


class MiniRocket:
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
        start = time.perf_counter()
        some = signals.signal(np.random.default_rng(0).permutation(apart.index)[:FITTED_WINDOWS])
        self.transform = convolution_based.MiniRocket(random_state=0).fit(some[:, None].numpy())
        spans = apart.groupby("span")
        self.spans = spans.first().reset_index()
        self.table = np.stack([self.features(signals.signal(s.index.to_numpy())) for _, s in spans])
        self.seconds = time.perf_counter() - start
        self.weights = len(data.index.classes) * self.table.shape[1]

    def features(self, windows: Tensor) -> np.ndarray:
        return self.transform.transform(windows[:, None].numpy()).mean(axis=0)

    def cross_validated(self, run: Path) -> tuple[list[Pipeline], Tally]:
        """Each fold's classifier, and their calls for the records."""
        tested = pd.read_csv(run / "split.csv").query("part == 'test'")
        fold = self.spans["subject"].map(tested.groupby("subject")["fold"].first()).to_numpy()
        calls = np.zeros(len(self.table), int)
        models = []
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
            models.append(model)
        own = ~self.spans["copy"].to_numpy()
        return models, Tally.of(pool(self.spans[own], np.eye(3)[calls[own]], "mean")["record"])
