"""The cleaned signals, features and quality of every span, computed once and kept on disk."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from emgdl.cohorts.base import Record
from emgdl.data.array_cache import ArrayCache, computation_key
from emgdl.data.filling import fill
from emgdl.data.index import WindowIndex
from emgdl.data.span import Span
from emgdl.errors import require
from emgdl.pipeline import RawPiece, SignalPipeline
from emgdl.pipeline.batching import batch_samples, batches_of_alike, in_groups
from emgdl.pipeline.part_state import state_digest
from emgdl.quality.screening import PROFILE_SIZE, profile
from emgdl.recording import Recording
from emgdl.settings import Settings, targets_in
from emgdl.utils import storage

RAW_CODE = [
    "dsp/*.py",
    "cohorts/noises.py",
    "cohorts/perturb.py",
    "data/augment.py",
    "data/copies.py",
]
SIGNAL_CODE = [*RAW_CODE, "denoise/*.py", "architectures/gcd_net.py", "pipeline/*.py"]
FEATURE_CODE = [*SIGNAL_CODE, "features/*.py", "motor_units/*.py"]
QUALITY_CODE = [*RAW_CODE, "io/reconcile.py", "quality/*.py"]


class SignalCache:
    """`signals[i]` is (time,), `features[i]` (windows, features), and `profiles[i]` the quality."""

    def __init__(self, index: WindowIndex, pipeline: SignalPipeline, device: torch.device) -> None:
        self.spans = index.spans
        self.pipeline = pipeline
        self.device = device
        self._last_read: tuple[Record, Recording] | None = None
        filters = {
            name: value
            for name, value in vars(pipeline.preprocess).items()
            if name not in ("window_s", "hop_s", "decimation")
        }
        # Devices round differently, and a denoiser's discrete choices can magnify that.
        cleaning = filters | {"denoise": pipeline.settings["denoise"], "device": device.type}
        cleaning["state"] = state_digest(pipeline.state.get("denoise"))
        names = [span.key for span in self.spans]
        self.signals = ArrayCache(
            cache_folder_for(cleaning, SIGNAL_CODE),
            names,
            [(span.samples_at(pipeline.fs),) for span in self.spans],
        )
        measuring = pipeline.settings | {
            "state": state_digest(pipeline.state),
            "device": device.type,
        }
        columns = len(pipeline.features.names)
        self.features = ArrayCache(
            cache_folder_for(measuring, FEATURE_CODE),
            names,
            [(windows, columns) for windows in index.windows.groupby("span").size()],
        )
        self.profiles = ArrayCache(
            cache_folder_for({}, QUALITY_CODE), names, [(PROFILE_SIZE,)] * len(names)
        )

    def raw(self, span: Span) -> Tensor:
        record = span.info.record
        if self._last_read is None or self._last_read[0] is not record:
            self._last_read = record, record.load()
        return torch.from_numpy(self._last_read[1].signal[span.start : span.stop])

    def fill_signals(self) -> None:
        device = self.device

        def clean(batch: list[int], pieces: list[RawPiece]) -> list[Tensor]:
            return self._checked(batch, self.pipeline.clean_all(pieces, device), "denoise")

        kinds = [(span.info.fs, self.pipeline.length_in_batch(span.length)) for span in self.spans]
        fill(
            self.signals,
            batches_of_alike(kinds, batch_samples(device)),
            self._pieces,
            clean,
            threads=self._threads(device),
            description="Filtering and denoising",
        )

    def fill_features(self) -> None:
        device = self.device

        def read(batch: list[int]) -> list[Tensor]:
            # Maps kept open between the large temporaries would fragment the heap.
            return [self.signals.read(i).to(device) for i in batch]

        def measure(batch: list[int], signals: list[Tensor]) -> list[Tensor]:
            starts = [self.pipeline.starts(len(signal)) for signal in signals]
            return self._checked(batch, self.pipeline.measure_all(signals, starts), "features")

        fill(
            self.features,
            self._consecutive(lambda i: self.signals.shapes[i][0], device),
            read,
            measure,
            threads=self._threads(device),
            description="Measuring features",
        )

    def fill_profiles(self) -> None:
        fill(
            self.profiles,
            self._consecutive(lambda i: self.spans[i].length, torch.device("cpu")),
            self._pieces,
            lambda _, pieces: [profile(piece.signal, piece.fs) for piece in pieces],
            threads=torch.get_num_threads(),
            description="Measuring signal quality",
        )

    def _consecutive(self, size: Callable[[int], int], device: torch.device) -> list[list[int]]:
        return list(in_groups(range(len(self.spans)), size, batch_samples(device)))

    def _pieces(self, batch: list[int]) -> list[RawPiece]:
        pieces = []
        for span in (self.spans[i] for i in batch):
            rest = self.raw(Span(span.info, *span.rest)) if span.rest else None
            pieces.append(RawPiece(self.raw(span), span.info.fs, rest))
        return pieces

    def _threads(self, device: torch.device) -> int:
        """A user's part may keep state between calls, so it is called from one thread."""
        targets = targets_in(self.pipeline.settings)
        is_ours = not self.pipeline.objects and all(name.startswith("emgdl.") for name in targets)
        return torch.get_num_threads() if is_ours and device.type == "cpu" else 1

    def _checked(self, batch: list[int], arrays: list[Tensor], group: str) -> list[Tensor]:
        arrays = [array.cpu() for array in arrays]
        for i, array in zip(batch, arrays, strict=True):
            name = self.spans[i].info.record.name
            require(
                array.isfinite().all(),
                f"{group} gave NaN or infinite values on {name}. Check its settings.",
            )
        return arrays


def cache_folder_for(settings: Settings, sources: list[str]) -> Path:
    if key := computation_key(settings, sources):
        return storage.cache_folder() / key
    scratch = tempfile.mkdtemp(prefix="emgdl-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)
