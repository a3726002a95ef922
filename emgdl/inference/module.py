"""A predictor's whole pipeline as one torch module, for contractions of one rate and length."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn

from emgdl.dsp.filters import resampled_length
from emgdl.dsp.held import rows_with_constant_run
from emgdl.errors import EmgdlError, is_out_of_memory, require
from emgdl.evaluation.conformal import possible_classes
from emgdl.evaluation.voting import Rule, at_threshold
from emgdl.inference.ensemble import Ensemble, is_mostly_unfamiliar
from emgdl.models.export import with_plain_integers
from emgdl.pipeline.batching import extended
from emgdl.pipeline.signal_pipeline import parts_of
from emgdl.pipeline.windowing import Windowing
from emgdl.quality.screening import too_slow
from emgdl.quality.stretches import CONTRACTION, Stretch
from emgdl.utils.devices import as_graph, without_autocast
from emgdl.utils.healthy import healthy_among

NO_LABEL = -1
DROPOUT_S = 0.02  # `predict` cuts a constant stretch out, which a graph cannot do
LARGEST_MV = 1e6  # powers of larger values overflow


class Calls(NamedTuple):
    """What `Predictor.module` gives. A row without a label has NaN, and no possible class.

    Attributes:
        probabilities: (batch, classes).
        label: (batch,) positions among the classes, or -1 for none.
        possible: (batch, classes): whether each class cannot be ruled out.
    """

    probabilities: Tensor
    label: Tensor
    possible: Tensor


class RunModule(nn.Module):
    """One run, from (batch, time) in mV to its windows' probabilities. It holds its own parts."""

    def __init__(self, windowing: Windowing, ensemble: Ensemble, fs: float, samples: int) -> None:
        super().__init__()
        self.windowing, self.ensemble = copy.deepcopy((windowing, ensemble))
        self.fs = fs
        pipeline = self.windowing.pipeline
        self.starts = pipeline.starts(resampled_length(samples, fs, pipeline.fs))
        slow = too_slow(fs, windowing.reference)
        require(not slow, f"This model declines every recording at that rate. {slow} Raise fs.")
        require(
            len(self.starts),
            f"This model needs {pipeline.preprocess.window_s:g} s or more. Raise seconds.",
        )
        require(
            windowing.piece_count(Stretch(0, samples / fs, CONTRACTION)) == 1,
            f"A contraction of {samples / fs:g} s is cleaned in pieces, and cannot be one input. "
            f"Lower seconds to {windowing.rules['longest_piece_s']} or less.",
        )
        # These register the tensors, so that they move with the module.
        self.denoiser = pipeline.denoiser_at(pipeline.denoising_rate(fs))
        self.features = pipeline.features
        self.models = nn.ModuleList(map(with_plain_integers, self.ensemble.models))

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, windows, classes), and (batch,) whether each row is unfamiliar."""
        pipeline = self.windowing.pipeline
        samples = signal.shape[-1]
        classes = {key: _class_of(part) for key, part in parts_of(pipeline.settings).items()}
        with _naming(f"The denoiser {classes.pop('denoise')}"):
            signal = extended(signal, self.fs, pipeline.length_in_batch(samples))
            cleaned = pipeline.clean(signal, self.fs, lengths=[samples])
            cleaned = cleaned[:, : resampled_length(samples, self.fs, pipeline.fs)]
            cleaned, *_ = self.windowing.without_remaining_hum(cleaned)
        windows = pipeline.windows(cleaned, self.starts).flatten(0, 1)
        tables = [windows[:, :0]]
        for name, features in zip(classes.values(), self.features.sets, strict=True):
            with _naming(f"The feature set {name}"):
                if getattr(features, "whole_signal", False):
                    table = features(cleaned[:, :: pipeline.stride])
                    tables.append(table.repeat_interleave(len(self.starts), dim=0))
                else:
                    tables.append(features(windows))
        with _naming(f"The model {_class_of(self.ensemble.checkpoint.settings['model'])}"):
            assessment = self.ensemble.assess_windows(windows, torch.cat(tables, -1).nan_to_num())
        probabilities, unfamiliar = (x.unflatten(0, (-1, len(self.starts))) for x in assessment)
        return probabilities, is_mostly_unfamiliar(unfamiliar)


class PipelineModule(nn.Module):
    """The mean of its runs, and the call. `Predictor.module` describes it."""

    limits: Tensor | None
    stand_in: Tensor  # runs in place of a row that gets no label, as NaN would be used as an index

    def __init__(
        self,
        runs: Sequence[RunModule],
        samples: int,
        classes: list[str],
        *,
        vote: Rule,
        threshold: float | None,
        limits: list[float] | None,
    ) -> None:
        super().__init__()
        self.runs = nn.ModuleList(runs)
        self.dropout_samples = math.ceil(DROPOUT_S * runs[0].fs)
        self.healthy = healthy_among(classes)
        self.vote = vote
        self.threshold = threshold
        self.register_buffer("limits", None if limits is None else torch.tensor(limits))
        noise = torch.randn(samples, generator=torch.Generator().manual_seed(0))
        self.register_buffer("stand_in", 0.1 * noise)
        self.eval().requires_grad_(False)
        # Tensors on this device have no values, so a part that reads one fails here.
        copy.deepcopy(self).to("meta")(torch.empty(2, samples, device="meta"))

    def forward(self, signal: Tensor) -> Calls:
        require(
            signal.shape[1:] == self.stand_in.shape,
            f"This module takes signals of the shape (batch, {len(self.stand_in)}). "
            "For another rate or length, call predictor.module again.",
        )
        with as_graph(), without_autocast(signal.device):
            signal = signal.to(self.stand_in.dtype)
            is_bounded = (signal.abs() < LARGEST_MV).all(dim=-1)  # and so not NaN
            is_usable = is_bounded & ~rows_with_constant_run(signal, self.dropout_samples)
            signal = torch.where(is_usable[:, None], signal, self.stand_in)
            windows, unfamiliar = zip(*(run(signal) for run in self.runs), strict=True)
        probabilities = torch.stack([own.mean(dim=1) for own in windows]).mean(dim=0)
        scores = at_threshold(probabilities, self.healthy, self.threshold)
        label = _majority(windows[0]) if self.vote == "majority" else scores.argmax(dim=-1)
        possible = possible_classes(probabilities, scores, self.limits)
        possible = possible | (torch.stack(unfamiliar, dim=-1).float().mean(-1, True) >= 0.5)
        is_usable = is_usable & probabilities.isfinite().all(dim=-1)
        return Calls(
            torch.where(is_usable[:, None], probabilities, torch.nan),
            torch.where(is_usable, label, NO_LABEL),
            possible & is_usable[:, None],
        )


def _majority(windows: Tensor) -> Tensor:
    classes = torch.arange(windows.shape[-1], device=windows.device)
    share, label = (windows.argmax(dim=-1, keepdim=True) == classes).float().mean(dim=1).max(dim=-1)
    return torch.where(share > 0.5, label, NO_LABEL)


def _class_of(settings: dict) -> str:
    """The name of a part's class, or of its estimator's."""
    return str(settings.get("estimator", settings).get("_target_")).rpartition(".")[2]


@contextmanager
def _naming(part: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, TypeError, ValueError) as error:
        if is_out_of_memory(error):
            raise
        raise EmgdlError(
            f"{part} cannot be part of one torch module or be exported, since its steps depend on "
            "the signal's values or leave torch. Use `predict`, or train without that part."
        ) from error
