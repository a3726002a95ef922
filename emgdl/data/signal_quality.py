"""The quality of a run's signals: what its checkpoint stores, and what it would decline."""

import numpy as np
import torch

from emgdl.data.index import WindowIndex
from emgdl.data.signal_cache import SignalCache
from emgdl.data.splits import TEST, TRAIN, VAL
from emgdl.quality.measures import Quality
from emgdl.quality.screening import Reference, objection, reference_of
from emgdl.utils.healthy import is_healthy


class SignalQuality:
    def __init__(self, index: WindowIndex, cache: SignalCache) -> None:
        self.index, self.denoises = index, cache.pipeline.denoiser_traits.takes_rest
        self.passband_hz = cache.pipeline.preprocess.passband_hz
        table = torch.stack([cache.profiles.read(i).clone() for i in range(len(index.spans))])
        measures = len(Quality._fields)
        self.qualities = [Quality(*row) for row in table[:, :measures].tolist()]
        self.shapes = table[:, measures:]

    def reference(self, rows: np.ndarray) -> Reference:
        """What the signals of these windows are like. Copies count only for their noise."""
        is_copy = self.index.windows["copy"].to_numpy()[rows]
        seen, spans = self.index.spans_of(rows[~is_copy]), self.index.spans
        healthy = [i for i in seen if is_healthy(spans[i].info.record.label)]
        rates = [spans[i].info.fs for i in seen]
        return reference_of(
            [self.qualities[i] for i in seen],
            rates,
            self.shapes[healthy],
            people=len({spans[i].info.record.subject for i in seen}),
            copies=[self.qualities[i] for i in self.index.spans_of(rows[is_copy])],
            denoises=self.denoises,
            passband_hz=self.passband_hz,
        )

    def declined(self) -> dict[str, str]:
        """The test records that their fold's model would decline, with the reasons."""
        index, reasons, answered = self.index, {}, set()
        for fold in range(index.split.folds):
            reference = self.reference(index.rows(fold, TRAIN, VAL, copies=True))
            for i in index.spans_of(index.rows(fold, TEST)):
                info = index.spans[i].info
                if reason := objection(self.qualities[i], info.fs, reference):
                    reasons[info.record.name] = reason
                else:
                    answered.add(info.record.name)
        return {name: reason for name, reason in reasons.items() if name not in answered}
