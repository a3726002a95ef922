"""The cleaned signals and features of a corpus, computed once and served from the cache."""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import torch
from torch import Tensor

from emgdl.data.cache import Cache
from emgdl.data.chain import Chain
from emgdl.data.corpus import Corpus, Span
from emgdl.errors import require
from emgdl.progress import track

BATCH_SAMPLES = 1 << 22
SIGNAL_CODE = ["dsp/*.py", "denoise/*.py", "data/chain.py"]
MAX_OPEN = 20_000  # Linux allows a process 65,530 memory maps


class Store:
    def __init__(self, corpus: Corpus, chain: Chain) -> None:
        self.spans, self.chain = corpus.spans, chain
        filters = {
            name: value
            for name, value in vars(chain.preprocess).items()
            if name not in ("window_s", "hop_s", "decimation")
        }
        self.signals = Cache({**filters, "denoise": chain.settings["denoise"]}, SIGNAL_CODE)
        self.tables = Cache(chain.settings, [*SIGNAL_CODE, "features/*.py"])
        self.n_features = len(chain.features.names)
        self.n_windows = corpus.windows.groupby("span").size().tolist()
        self._load = lru_cache(maxsize=1)(lambda record: record.load())
        self.signal = lru_cache(MAX_OPEN)(self._signal)
        self.features = lru_cache(MAX_OPEN)(self._features)

    def raw(self, span: Span) -> Tensor:
        return torch.from_numpy(self._load(span.entry.record).signal[span.start : span.stop])

    def clean(self, device: torch.device) -> None:
        """Filter and denoise the spans that the cache lacks, in batches of like spans."""
        with self.signals.lock():
            alike = defaultdict(list)
            for span in self.spans:
                if not self.signals.has(span.key, span.samples_at(self.chain.fs)):
                    alike[span.entry.fs, span.stop - span.start].append(span)
            batches = []
            for (_, samples), spans in alike.items():
                # A CPU gains nothing from more, and its FFT rounds by the size of the batch.
                size = 1 if device.type == "cpu" else max(1, BATCH_SAMPLES // samples)
                batches += [spans[i : i + size] for i in range(0, len(spans), size)]
            for batch in track(batches, "Filtering and denoising"):
                raw = torch.stack([self.raw(span) for span in batch]).to(device)
                for span, row in zip(batch, self.chain.clean(raw, batch[0].entry.fs), strict=True):
                    _check_finite(row, span, "denoise")
                    self.signals.put(span.key, row)

    def measure(self, device: torch.device) -> None:
        if not self.n_features:
            return
        with self.tables.lock():
            for i, span in enumerate(track(self.spans, "Measuring features")):
                if not self.tables.has(span.key, self.n_windows[i] * self.n_features):
                    # Maps kept open between these large temporaries would fragment the heap.
                    table = self.chain.measure(self._signal(i).to(device))
                    _check_finite(table, span, "features")
                    self.tables.put(span.key, table)

    def describe(
        self, cache: Cache, size: int, measure: Callable[[Tensor, float], Tensor]
    ) -> Tensor:
        """(spans, size): `measure` of each span's raw signal and rate."""
        with cache.lock():
            for span in track(self.spans, "Measuring signal quality"):
                if not cache.has(span.key, size):
                    cache.put(span.key, measure(self.raw(span), span.entry.fs))
        return torch.stack([cache.get(span.key, size).clone() for span in self.spans])

    def _signal(self, i: int) -> Tensor:
        return self.signals.get(self.spans[i].key, self.spans[i].samples_at(self.chain.fs))

    def _features(self, i: int) -> Tensor:
        shape = (self.n_windows[i], self.n_features)
        if not self.n_features:
            return torch.empty(shape)
        return self.tables.get(self.spans[i].key, shape[0] * shape[1]).view(shape)


def _check_finite(values: Tensor, span: Span, group: str) -> None:
    require(
        values.isfinite().all(),
        f"{group} gave NaN or infinite values on {span.entry.record.name}. Check its settings.",
    )
