"""The way from a signal to a model's input. Training and prediction both take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emgdl.denoise.contract import keep_rows_apart, stored_settings_of, traits_of
from emgdl.dsp.filters import butterworth, resample, resampled_length
from emgdl.dsp.frames import mirror
from emgdl.dsp.held import bridged_rows, held_in_rows, mask_at_length, without_held
from emgdl.dsp.noise import min_samples
from emgdl.errors import require
from emgdl.features.base import Concatenation
from emgdl.pipeline.batching import (
    at_own_lengths,
    batch_samples,
    batches_of_alike,
    common_length,
    extended,
)
from emgdl.pipeline.part_state import PartState, PipelineState, build_part
from emgdl.pipeline.preprocess import Preprocess
from emgdl.settings import Settings, build, configure
from emgdl.utils.devices import beside


@dataclass(frozen=True)
class Shape:
    """What a model is built for. `EmgDataModule.shape` gives it.

    Args:
        classes: The number of classes.
        features: The number of features of each window.
        window: The number of samples in each window.
        fs: Their sampling rate in Hz.
    """

    classes: int
    features: int
    window: int
    fs: float


class RawPiece(NamedTuple):
    """A (time,) signal to clean on its own, and any (time,) sample of its noise."""

    signal: Tensor
    fs: float
    rest: Tensor | None = None


def parts_of(settings: Settings) -> dict[str, Settings]:
    """The settings of the denoiser and of each feature set, by keys such as "features.mine"."""
    sets = settings["features"]
    if "_target_" in sets:
        sets = {"features": sets}
    return {"denoise": settings["denoise"]} | {f"features.{name}": sets[name] for name in sets}


def _at_length(x: Tensor, length: int) -> Tensor:
    """Resampling twice rounds the length twice, so it may be a few samples off."""
    return mirror(x, 0, max(0, length - x.shape[-1]))[..., :length]


class SignalPipeline:
    """Built from the plain `preprocess`, `denoise` and `features` settings of a run.

    `objects` holds the parts that their settings cannot rebuild, under keys such as "denoise" and
    "features.mine". The other parts take their weights from `state`, or else from their
    constructors, whose random draws follow `seed`.
    """

    def __init__(
        self,
        settings: Settings,
        objects: Mapping[str, nn.Module] | None = None,
        *,
        state: PipelineState | None = None,
        seed: int = 0,
    ) -> None:
        self.settings = {key: settings[key] for key in ("preprocess", "denoise", "features")}
        self.objects = dict(objects or {})
        self.preprocess = configure("preprocess", Preprocess, settings["preprocess"])
        self.fs = self.preprocess.fs
        self.stride = self.preprocess.decimation
        self.window = round(self.preprocess.window_s * self.fs) // self.stride  # samples served
        self.window_span_samples = self.window * self.stride  # samples spanned
        self.state: PipelineState = {}
        self.unstored: list[str] = []  # the parts whose weights their checkpoint lacks
        parts = {}
        for key, part in parts_of(settings).items():
            parts[key] = self._part(key, part, (state or {}).get(key), seed)
        self.denoisers = {self.fs: parts.pop("denoise")}
        self.denoiser_traits = traits_of(self.denoiser)
        if "denoise" not in self.objects:
            self.settings["denoise"] = settings["denoise"] | stored_settings_of(self.denoiser)
        self.features = Concatenation(
            {key.removeprefix("features."): part for key, part in parts.items()}
        )

    @property
    def denoiser(self) -> nn.Module:
        """The one for the pipeline's own rate."""
        return self.denoisers[self.fs]

    def denoising_rate(self, fs: float) -> float:
        """Upsampling a recording first would empty the band where noise is measured."""
        has_one_rate = "denoise" in self.state and not self.denoiser_traits.any_rate
        if "denoise" in self.objects or has_one_rate:
            return self.fs
        return min(fs, self.fs, self.preprocess.limiting_fs)

    def denoiser_at(self, rate: float) -> nn.Module:
        if rate not in self.denoisers:
            denoiser = build("denoise", self.settings["denoise"], fs=rate)
            if "denoise" in self.state:
                denoiser.load_state_dict(self.state["denoise"]["weights"])
            self.denoisers[rate] = denoiser
        return self.denoisers[rate]

    def shape(self, classes: int) -> Shape:
        return Shape(classes, len(self.features.names), self.window, self.fs / self.stride)

    def set_bandwidth(self, hz: float | None) -> None:
        """Replace "auto", here and in the settings that a checkpoint stores."""
        self.preprocess = replace(self.preprocess, bandwidth_hz=hz)
        self.settings["preprocess"] = self.settings["preprocess"] | {"bandwidth_hz": hz}

    def _part(self, key: str, settings: Settings, stored: PartState | None, seed: int) -> nn.Module:
        if key in self.objects:
            return self.objects[key]
        fs = self.fs if key == "denoise" else self.fs / self.stride
        # Two sets of one class must not draw the same weights.
        own_seed = int(np.random.SeedSequence([seed, *key.encode()]).generate_state(1)[0])
        part, state = build_part(key, settings, fs, own_seed, stored)
        if state:
            self.state[key] = state
        return part

    def length_in_batch(self, samples: int) -> int:
        return common_length(samples) if self.preprocess.common_lengths else samples

    def clean_all(
        self, pieces: Sequence[RawPiece], device: torch.device, *, silence_dropouts: bool = True
    ) -> list[Tensor]:
        """`clean` signals of any rates and lengths, in batches on `device`."""
        kinds = [(piece.fs, self.length_in_batch(len(piece.signal))) for piece in pieces]
        cleaned = {}
        for batch in batches_of_alike(kinds, batch_samples(device)):
            fs, length = kinds[batch[0]]
            raw = torch.stack([extended(pieces[i].signal, fs, length) for i in batch]).to(device)
            rests = [pieces[i].rest for i in batch]
            lengths = [len(pieces[i].signal) for i in batch]
            rows = self.clean(
                raw, fs, rest=rests, lengths=lengths, silence_dropouts=silence_dropouts
            )
            for i, row, n in zip(batch, rows, lengths, strict=True):
                cleaned[i] = row[: resampled_length(n, fs, self.fs)]
        return [cleaned[i] for i in range(len(pieces))]

    @torch.no_grad()
    def clean(
        self,
        x: Tensor,
        fs: float,
        *,
        denoise: bool = True,
        rest: Tensor | list[Tensor | None] | None = None,
        lengths: Sequence[int] | None = None,
        silence_dropouts: bool = True,
    ) -> Tensor:
        """(batch, time) at `fs` -> filtered and denoised, at the pipeline's own rate.

        `rest` is a (time,) sample of the noise, or a list with one or None for each row, for a
        denoiser that can use it. One that is too short to measure, as between two movements of the
        needle, is left unused.

        With `lengths`, the rows have been `extended` from those. The filters end where each row
        did, so only the denoiser sees more.

        Padding and dropouts come out as the baseline. Without `silence_dropouts` they are filtered
        like the other samples, and only a denoiser that measures the noise leaves them out.
        """
        rate = self.denoising_rate(fs)
        length = resampled_length(x.shape[-1], fs, self.fs)
        held = held_in_rows(x)
        if held is not None and silence_dropouts:
            x = bridged_rows(x, fs)
        lengths = lengths or [x.shape[-1]]
        x = at_own_lengths(partial(self._resampled, fs=fs, new_fs=rate), x, lengths, fs, rate)
        lengths = [resampled_length(n, fs, rate) for n in lengths]
        x = at_own_lengths(partial(self.preprocess.filter, fs=rate), x, lengths, rate, rate)
        filtered = x
        measures_noise = self.denoiser_traits.measures_noise
        if held is not None:
            held = mask_at_length(held, x.shape[-1])
            if silence_dropouts or measures_noise:  # constant again, so that denoisers find them
                baseline = x.masked_fill(held, torch.nan).nanmedian(dim=-1, keepdim=True).values
                x = torch.where(held, baseline, x)
        if denoise:
            x = self._denoised(x, fs, rate, rest if isinstance(rest, list) else [rest])
        if held is not None and measures_noise and not silence_dropouts:
            x = torch.where(held, filtered, x)
        x = self._at_own_rate(x, rate, lengths)
        return x if rate in (fs, self.fs) else _at_length(x, length)

    def _resampled(self, x: Tensor, fs: float, new_fs: float) -> Tensor:
        """Without what lies above `preprocess.bandwidth_hz`."""
        limit = self.preprocess.limiting_fs
        if limit >= min(fs, new_fs):
            return resample(x, fs, new_fs)
        limited = resample(resample(x, fs, limit), limit, new_fs)
        return _at_length(limited, resampled_length(x.shape[-1], fs, new_fs))

    def _denoised(self, x: Tensor, fs: float, rate: float, rests: list[Tensor | None]) -> Tensor:
        """`x` is at `rate`, and the rests are raw, at `fs`."""
        denoiser = beside(self.denoiser_at(rate), x).eval()
        keep_rows_apart(denoiser)
        samples: list[Tensor | None] = [None] * len(rests)
        for k, rest in enumerate(rests):
            if rest is not None and self.denoiser_traits.takes_rest:
                sample = self._resampled(without_held(rest.to(x)), fs, rate)
                if len(sample) >= min_samples(rate):
                    samples[k] = self.preprocess.filter(sample, rate)
        if all(sample is None for sample in samples):
            cleaned = denoiser(x)
        else:  # a model expects as much to be removed as from training records without rest
            cleaned = denoiser(x, samples, never_less=True)
        require(
            cleaned.shape == x.shape, "The denoiser changed the signals' shape. It must keep it."
        )
        return cleaned

    def _at_own_rate(self, x: Tensor, rate: float, lengths: list[int]) -> Tensor:
        fs = self.fs
        x = at_own_lengths(partial(resample, fs=rate, new_fs=fs), x, lengths, rate, fs)
        if cutoff_hz := self.preprocess.envelope_hz:
            lowpass = partial(butterworth, fs=fs, cutoff_hz=cutoff_hz, kind="lowpass")
            lengths = [resampled_length(n, rate, fs) for n in lengths]
            x = at_own_lengths(lowpass, x.abs(), lengths, fs, fs)
        return x

    def starts(self, samples: int, *, spread: bool = False) -> np.ndarray:
        """The first sample of each window in a cleaned signal of this length.

        With `spread`, the step is adjusted so that the windows reach the end.
        """
        hop_s = self.preprocess.hop_s
        hop = round(hop_s * self.fs) if hop_s else self.window_span_samples
        frames = np.arange(0, samples - self.window_span_samples + 1, hop)
        if spread:
            room = samples - self.window_span_samples
            frames = np.linspace(0, room, round(room / hop) + 1).astype(int)
        return (frames[:, None] + np.arange(self.stride)).ravel()

    def window_at(self, signal: Tensor, start: int) -> Tensor:
        return signal[..., start : start + self.window_span_samples : self.stride]

    def measure(self, signal: Tensor, starts: np.ndarray | None = None) -> Tensor:
        """(windows, features) of one cleaned signal."""
        starts = self.starts(len(signal)) if starts is None else starts
        return self.measure_all([signal], [starts])[0]

    @torch.no_grad()
    def measure_all(self, signals: Sequence[Tensor], starts: Sequence[np.ndarray]) -> list[Tensor]:
        """`measure` several signals, whose windows share batches."""
        device = signals[0].device
        self.features.to(device).eval()
        counts = [len(own) for own in starts]
        pairs = zip(signals, starts, strict=True)
        windows = [self.window_at(signal, start) for signal, own in pairs for start in own]
        size = max(1, batch_samples(device) // self.window)
        tables = [signals[0].new_empty(len(windows), 0)]
        for features in self.features.sets:
            if getattr(features, "whole_signal", False):
                rows = self._of_whole_signals(features, signals)
                parts = [row.expand(count, -1) for row, count in zip(rows, counts, strict=True)]
            else:
                firsts = range(0, len(windows), size)
                parts = [features(torch.stack(windows[first : first + size])) for first in firsts]
            tables.append(torch.cat(parts))
        return list(torch.cat(tables, dim=-1).float().split(counts))

    def _of_whole_signals(self, features: nn.Module, signals: Sequence[Tensor]) -> list[Tensor]:
        """Lengthening would change these features, so only signals of one length share a batch."""
        kinds = [(None, len(signal)) for signal in signals]
        rows: dict[int, Tensor] = {}
        for batch in batches_of_alike(kinds, batch_samples(signals[0].device)):
            table = features(torch.stack([signals[i][:: self.stride] for i in batch]))
            rows |= zip(batch, table, strict=True)
        return [rows[i] for i in range(len(signals))]

    def windows(self, signal: Tensor, starts: np.ndarray) -> Tensor:
        """(..., time) -> (..., windows, window)."""
        return torch.stack([self.window_at(signal, start) for start in starts.tolist()], -2)
