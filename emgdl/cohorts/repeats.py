"""Finding stretches of signal that occur twice, within a record or between two."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.cohorts.base import Record
from emgdl.dsp.filters import resample
from emgdl.dsp.statistics import ratio
from emgdl.utils.progress import track

FS = 1600
BAND_HZ = (30, 450)  # low enough that a copy need not start on the same fraction of a sample
PIECE = 1 << 14  # samples; in a longer piece, a short repeat would be missed
WINDOW = FS  # the shortest repeat that is found
MIN_CORRELATION = 0.45  # correlation over a window; unrelated windows have an SD of about 0.04
PIECES_AT_ONCE = 32


@dataclass(frozen=True)
class Repeat:
    first: str
    second: str
    start_s: float  # in the first
    shift_s: float  # how much later it lies in the second
    duration_s: float

    def __str__(self) -> str:
        where = "itself" if self.first == self.second else self.second
        return (
            f"About {self.duration_s:.0f} s of {self.first}, from {self.start_s:.1f} s, are "
            f"repeated in {where} with a shift of {self.shift_s:.3f} s."
        )


class _Piece(NamedTuple):
    record: str
    start: int
    signs: Tensor


def find_repeats(records: Sequence[Record]) -> list[Repeat]:
    """Correlate every piece with every other, and examine each pair at its best lag."""
    pieces = [piece for record in records for piece in _pieces(record)]
    spectra = torch.stack([torch.fft.rfft(piece.signs, 2 * PIECE) for piece in pieces])
    found = defaultdict(list)
    for i in track(range(len(pieces)), "Looking for repeats"):
        first = pieces[i]
        for second, lag in zip(pieces[i:], _best_lags(spectra[i:]), strict=True):
            if len(alike := _matching_samples(first.signs, second.signs, lag)):
                shift = second.start + lag - first.start
                found[first.record, second.record].append((shift, alike + first.start))
    return [repeat for pair, matches in found.items() for repeat in _merged(*pair, matches)]


def _pieces(record: Record) -> Iterator[_Piece]:
    """Whitened, and reduced to signs, so that neither hum nor one tall potential makes a match."""
    recording = record.load()
    signal = resample(torch.from_numpy(recording.signal), recording.fs, FS)
    hz = torch.fft.rfftfreq(PIECE, 1 / FS)[:-1]
    for start in range(0, len(signal), PIECE):
        piece = signal[start : start + PIECE]
        spectrum = torch.fft.rfft(piece - piece.mean(), PIECE)[:-1].view(-1, 128)
        spectrum = spectrum * ratio(torch.ones(1), spectrum.abs().median(-1, keepdim=True).values)
        spectrum = (spectrum * (spectrum.abs() < 4)).flatten()  # without steady lines
        in_band = (hz > BAND_HZ[0]) & (hz < BAND_HZ[1])
        signs = torch.fft.irfft(spectrum * in_band, PIECE)[: len(piece)].sign()
        yield _Piece(record.name, start, F.pad(signs, (0, PIECE - len(piece))))


def _best_lags(spectra: Tensor) -> Iterator[int]:
    """The lag at which each piece is most similar to the first, in either polarity."""
    for start in range(0, len(spectra), PIECES_AT_ONCE):
        match = torch.fft.irfft(spectra[start : start + PIECES_AT_ONCE] * spectra[0].conj()).abs_()
        if start == 0:  # a piece always matches itself, and its negative lags mirror the others
            match[0, :WINDOW] = match[0, PIECE:] = 0
        for lag in match.numpy().argmax(axis=-1).tolist():
            yield lag if lag < PIECE else lag - 2 * PIECE


def _matching_samples(first: Tensor, second: Tensor, lag: int) -> Tensor:
    """The samples of `first` that lie in a window which matches `second` at this lag."""
    start = max(0, -lag)
    stop = min(PIECE, PIECE - lag)
    if stop - start < WINDOW:
        return torch.empty(0)
    products = first[start:stop] * second[start + lag : stop + lag]
    hop = WINDOW // 4
    windows = (products.unfold(0, WINDOW, hop).mean(dim=-1).abs() > MIN_CORRELATION).nonzero()
    return (start + windows * hop + torch.arange(WINDOW)).unique()


def _merged(first: str, second: str, matches: list[tuple[int, Tensor]]) -> Iterator[Repeat]:
    """One Repeat for the pieces that match at one shift, to within rounding."""
    while matches:
        shift = matches[0][0]
        samples = torch.cat([alike for at, alike in matches if abs(at - shift) <= 2]).unique()
        matches = [match for match in matches if abs(match[0] - shift) > 2]
        yield Repeat(first, second, int(samples.min()) / FS, shift / FS, len(samples) / FS)
