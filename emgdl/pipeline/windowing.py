"""From a whole recording to a trained model's windows: screening, cleaning and cutting."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple, TypedDict

import numpy as np
import torch
from torch import Tensor

from emgdl.dsp.filters import resampled_length
from emgdl.dsp.lines import remove_lines
from emgdl.dsp.statistics import ratio
from emgdl.errors import require
from emgdl.pipeline.batching import batch_samples, in_groups
from emgdl.pipeline.signal_pipeline import RawPiece, SignalPipeline
from emgdl.quality.choosing import NOT_CHOSEN, marked_stretches, too_short
from emgdl.quality.measures import Measures
from emgdl.quality.raw import RawSignal
from emgdl.quality.recorder import recorder_doubts
from emgdl.quality.screening import Reference, objection, quality_warning, too_slow
from emgdl.quality.stretches import CONTRACTION, Stretch, rest_samples
from emgdl.recording import Recording
from emgdl.utils.devices import without_autocast

BATCH_SAMPLES = 1 << 18
MARGIN_S = 1  # cleaned on each side of a piece, so that its windows are clear of the filters' ends


class Rules(TypedDict):
    """How a checkpoint treats new recordings. They decide its answers, so it stores them."""

    notable_hum_share: float  # of the power that the pipeline leaves
    remove_remaining_hum: bool  # otherwise notable hum only brings a warning
    zero_invalid_features: bool  # otherwise NaN and infinite features are an error
    rms_over_normal_peak: list[float]  # accepted with normal values; a wrong unit lies outside
    silence_dropouts: bool  # otherwise held samples are filtered as they are
    longest_piece_s: float | None  # a longer contraction is screened and cleaned in pieces


CURRENT_RULES = Rules(
    notable_hum_share=0.02,
    remove_remaining_hum=True,
    zero_invalid_features=False,
    rms_over_normal_peak=[0.01, 8],
    silence_dropouts=True,
    longest_piece_s=120,
)


@dataclass(frozen=True)
class CleanedStretch:
    """A stretch, or a piece of a long one."""

    source: int  # the position of its recording
    signal: Tensor  # (time,) at the pipeline's rate
    starts: np.ndarray  # (windows,) in samples of `signal`
    start_s: np.ndarray  # (windows,) from the start of the recording
    features: Tensor  # (windows, features)
    warnings: list[str]


class _Piece(NamedTuple):
    """A stretch, or a part of a long one, before it is cleaned."""

    source: int
    name: str
    stretch: Stretch
    raw: RawPiece
    start_s: float
    starts: np.ndarray


@dataclass(frozen=True)
class Windowing:
    pipeline: SignalPipeline
    reference: Reference
    rules: Rules
    device: torch.device

    def screen(
        self,
        recording: Recording,
        start_s: float | None = None,
        stop_s: float | None = None,
        raw: RawSignal | None = None,
    ) -> tuple[list[Stretch], list[str]]:
        """The stretches, each used or with a reason, and warnings on the used ones."""
        if slow := too_slow(recording.fs, self.reference):  # its stretches could not be told apart
            return [Stretch(0, recording.duration_s, CONTRACTION, used=False, reason=slow)], []
        raw = raw or RawSignal(recording.signal, recording.fs)
        bridge = self.rules["silence_dropouts"]
        stretches = []
        warnings = []
        doubts = []
        for stretch in marked_stretches(recording, start_s, stop_s, bridge=bridge, raw=raw):
            if not stretch.used:
                stretches.append(stretch)
                continue
            count = self.piece_count(stretch)
            edges = [stretch.start_s + k * stretch.duration_s / count for k in range(count)]
            pieces = []
            for first_s, last_s in pairwise([*edges, stretch.stop_s]):
                piece = replace(stretch, start_s=first_s, stop_s=last_s)
                reason, warning, own_doubts = self._verdict(piece, raw)
                pieces.append(replace(piece, used=reason is None, reason=reason))
                warnings += [warning] if warning else []
                doubts += own_doubts
            stretches += _joined(pieces)
        return stretches, [*warnings[:1], *dict.fromkeys(doubts)]

    def clean(self, recording: Recording, stretches: list[Stretch]) -> list[CleanedStretch]:
        return list(self.clean_in_turn([(recording, stretches)]))

    def clean_in_turn(
        self, screened: Sequence[tuple[Recording, list[Stretch]]]
    ) -> Iterator[CleanedStretch]:
        """The used stretches through the pipeline, in order, a bounded batch at a time."""
        pieces = (
            piece
            for k, (recording, own) in enumerate(screened)
            for piece in self._pieces(k, recording, own)
        )
        warned = set()
        for group in in_groups(pieces, lambda p: len(p.raw.signal), batch_samples(self.device)):
            for piece, cleaned in zip(group, self._cleaned(group), strict=True):
                whole = (piece.source, piece.stretch)  # one warning for all its pieces
                yield replace(cleaned, warnings=[]) if whole in warned else cleaned
                if cleaned.warnings:
                    warned.add(whole)

    def batches(self, cleaned: Iterable[CleanedStretch]) -> Iterator[tuple[Tensor, Tensor]]:
        """Windows (batch, time) and their features, a bounded number at a time."""
        size = max(1, BATCH_SAMPLES // self.pipeline.window)
        for stretch in cleaned:
            for first in range(0, len(stretch.starts), size):
                rows = slice(first, first + size)
                windows = self.pipeline.windows(stretch.signal, stretch.starts[rows])
                yield windows, stretch.features[rows]

    def piece_count(self, stretch: Stretch) -> int:
        longest_s = self.rules["longest_piece_s"]
        if longest_s is None:
            return 1
        longest_s = max(longest_s, 4 * self.pipeline.preprocess.window_s)
        return max(1, math.ceil(stretch.duration_s / longest_s))

    def _verdict(
        self, stretch: Stretch, raw: RawSignal
    ) -> tuple[str | None, str | None, list[str]]:
        """A reason to decline it; or else a warning on its noise, and doubts about its recorder."""
        part = raw.part(*stretch.samples(raw.fs))
        length = resampled_length(len(part.samples), raw.fs, self.pipeline.fs)
        if not len(part.samples) or length < self.pipeline.window_span_samples:
            return too_short(stretch, self.pipeline.preprocess.window_s), None, []
        with without_autocast(torch.device("cpu")):
            quality = Measures(part)
            reason = objection(quality, raw.fs, self.reference)
        if reason:
            return reason, None, []
        doubts = recorder_doubts(quality, self.reference["recorder"])
        return None, quality_warning(quality, self.reference), doubts

    def _pieces(
        self, source: int, recording: Recording, stretches: list[Stretch]
    ) -> Iterator[_Piece]:
        whole = torch.from_numpy(recording.signal)
        bounds = rest_samples(stretches, recording.fs)
        rest = whole[slice(*bounds)] if bounds else None
        # The ends of a detected stretch are approximate, so its windows are spread to cover it.
        detected = len(stretches) > 1 and all(other.kind != NOT_CHOSEN for other in stretches)
        for stretch in (stretch for stretch in stretches if stretch.used):
            for part, starts in self._parts(recording, stretch, spread=detected):
                raw = RawPiece(whole[slice(*part.samples(recording.fs))], recording.fs, rest)
                yield _Piece(source, recording.name, stretch, raw, part.start_s, starts)

    def _parts(
        self, recording: Recording, stretch: Stretch, *, spread: bool
    ) -> Iterator[tuple[Stretch, np.ndarray]]:
        """What to clean at a time, and where its windows start. Cutting moves no window."""
        pipeline = self.pipeline
        samples = len(recording.signal[slice(*stretch.samples(recording.fs))])
        starts = pipeline.starts(
            resampled_length(samples, recording.fs, pipeline.fs), spread=spread
        )
        count = min(self.piece_count(stretch), len(starts))
        if count == 1 or any(getattr(s, "whole_signal", False) for s in pipeline.features.sets):
            yield stretch, starts
            return
        margin = round(MARGIN_S * pipeline.fs)
        for own in np.array_split(starts, count):
            offset = max(0, int(own[0]) - margin)
            end = int(own[-1]) + pipeline.window_span_samples + margin
            start_s = stretch.start_s + offset / pipeline.fs
            stop_s = min(stretch.start_s + end / pipeline.fs, stretch.stop_s)
            yield replace(stretch, start_s=start_s, stop_s=stop_s), own - offset

    def _cleaned(self, pieces: list[_Piece]) -> Iterator[CleanedStretch]:
        pipeline = self.pipeline
        span = 1 + (pipeline.window - 1) * pipeline.stride
        with torch.no_grad(), without_autocast(self.device), without_autocast(torch.device("cpu")):
            signals = pipeline.clean_all(
                [piece.raw for piece in pieces],
                self.device,
                silence_dropouts=self.rules["silence_dropouts"],
            )
            without_hum = [self._with_warning_on_hum(signal) for signal in signals]
            signals = [signal for signal, _ in without_hum]
            # Rounding can leave the last piece a sample or two short.
            starts = [
                p.starts.clip(max=len(x) - span) for p, x in zip(pieces, signals, strict=True)
            ]
            tables = pipeline.measure_all(signals, starts)
        for piece, (signal, warnings), own, features in zip(
            pieces, without_hum, starts, tables, strict=True
        ):
            if not (signal.isfinite().all() and features.isfinite().all()):
                fault = (
                    f"The model's denoiser or features give NaN or infinite values on {piece.name}."
                )
                require(self.rules["zero_invalid_features"], f"{fault} Mend them, and train again.")
                warnings.append(fault)
            start_s = piece.start_s + own / pipeline.fs
            yield CleanedStretch(
                piece.source, signal, own, start_s, features.nan_to_num(), warnings
            )

    def without_remaining_hum(self, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, time) without notable hum, that hum, and its (batch, 1) share of the power."""
        quiet = remove_lines(signals, self.pipeline.fs, self.rules["notable_hum_share"] / 10)
        hum = signals - quiet
        share = ratio(hum.var(dim=-1, keepdim=True), signals.var(dim=-1, keepdim=True))
        if self._removes_hum:
            signals = torch.where(share > self.rules["notable_hum_share"], quiet, signals)
        return signals, hum, share

    @property
    def _removes_hum(self) -> bool:
        """It is removed only if the training signals had theirs removed."""
        return bool(self.pipeline.preprocess.mains_hz and self.rules["remove_remaining_hum"])

    def _with_warning_on_hum(self, signal: Tensor) -> tuple[Tensor, list[str]]:
        (signal,), (hum,), share = self.without_remaining_hum(signal[None])
        if not share > self.rules["notable_hum_share"]:
            return signal, []
        hz = int(torch.fft.rfft(hum).abs().argmax()) * self.pipeline.fs / len(signal)
        found = f"{float(share):.0%} of its power is hum at {hz:.0f} Hz or other steady lines"
        fate = "were removed" if self._removes_hum else "this model does not filter out"
        return signal, [f"{found}, which {fate}."]


def _joined(pieces: list[Stretch]) -> list[Stretch]:
    """Consecutive pieces with the same verdict, as one stretch."""
    groups = [list(group) for _, group in groupby(pieces, key=lambda piece: piece.reason)]
    return [replace(group[0], stop_s=group[-1].stop_s) for group in groups]
