"""The quality of a run's signals: what its checkpoint remembers, and what it would decline."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from emgdl.data.cache import Cache
from emgdl.data.corpus import Corpus
from emgdl.data.splits import TEST, TRAIN, VAL
from emgdl.data.store import Store
from emgdl.inference.quality import Quality, assess
from emgdl.inference.screening import SHAPES, objection, potentials_of, reference_of, typical_shapes

CODE = [
    "dsp/*.py",
    "io/settle.py",
    "inference/quality.py",
    "inference/screening.py",
    "training/signals.py",
]


class Signals:
    def __init__(self, corpus: Corpus, store: Store) -> None:
        self.corpus, split = corpus, len(Quality._fields)
        table = store.describe(Cache({}, CODE), split + len(SHAPES), _measure)
        self.qualities = [Quality(*row) for row in table[:, :split].tolist()]
        self.shapes = table[:, split:]

    def reference(self, folds: list[int]) -> dict[str, Any]:
        seen = self._spans(folds, TRAIN, VAL)
        entries = [self.corpus.spans[i].entry for i in seen]
        healthy = [
            i for i, entry in zip(seen, entries, strict=True) if entry.record.label == "healthy"
        ]
        qualities = [self.qualities[i] for i in seen]
        return reference_of(qualities, [entry.fs for entry in entries], self.shapes[healthy])

    def declined(self) -> dict[str, str]:
        """The test records that their fold's model would decline, with the reasons."""
        reasons = {}
        for fold in range(self.corpus.split.folds):
            reference = self.reference([fold])
            for i in self._spans([fold], TEST):
                entry = self.corpus.spans[i].entry
                if reason := objection(self.qualities[i], entry.fs, reference):
                    reasons[entry.record.name] = reason
        return reasons

    def _spans(self, folds: list[int], *parts: int) -> list[int]:
        rows = np.concatenate([self.corpus.rows(fold, *parts) for fold in folds])
        return np.unique(self.corpus.windows["span"].iloc[rows]).tolist()


def _measure(signal: Tensor, fs: float) -> Tensor:
    quality = assess(signal, fs)
    potentials = potentials_of(signal, fs, quality.mains_hz)
    return torch.cat([torch.tensor(quality), typical_shapes(potentials, len(signal) / fs)])
