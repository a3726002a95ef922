"""Dividing an examination into contraction, rest, needle movement and flat stretches.

Each block of signal is compared with the recording's own contraction, so no gain is assumed.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from emgdl.devices import without_autocast
from emgdl.dsp.filters import butterworth, resample
from emgdl.dsp.frames import mirror
from emgdl.dsp.lines import remove_lines
from emgdl.dsp.statistics import rms, standard_moment

CONTRACTION, REST, MOVEMENT, FLAT = "contraction", "rest", "needle movement", "flat"

FS, BLOCK_S = 4000, 0.05
BLOCK = round(BLOCK_S * FS)
SLOW_HZ, FAST_HZ = 20, 250
# Lengths in blocks.
BEAT = 4  # an active motor unit fires at least once in this time
SECOND = 20
MIN_REST, MIN_FLAT, MOVEMENT_MARGIN = 12, 4, 1
SPIKY_KURTOSIS, SPIKY_SHARE = 3.7, 0.7
# As multiples of the contraction's own.
SILENT_PEAK, QUIET_RMS, QUIET_HEIGHT = 0.15, 0.8, 0.6
LOUD_BODY, WIDE_SWAY = 4, 5
VIOLENT = 3  # times the limit of a movement; a brief one below it is left in the contraction
DENSE_KURTOSIS = 3.3  # a full interference pattern is still more peaked than a burst of noise
MIN_USED_S = 1  # of a contraction that is cut out; a shorter one cannot be judged
MOST_REST_S = 5  # more adds nothing to the estimate of the noise


@dataclass(frozen=True)
class Stretch:
    """A part of a recording.

    Attributes:
        start_s: Its start, from the start of the recording.
        stop_s: Its end.
        kind: "contraction", "rest", "needle movement", "flat", or "not chosen".
        used: Whether it was classified.
        reason: Why it was not.
    """

    start_s: float
    stop_s: float
    kind: str
    used: bool = False
    reason: str | None = None

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s

    def __str__(self) -> str:
        return f"{self.start_s:.2f}-{self.stop_s:.2f} s {self.kind}"

    def samples(self, fs: float) -> tuple[int, int]:
        """Its first sample at this rate, and the one after its last."""
        return round(self.start_s * fs), round(self.stop_s * fs)


class _Blocks(NamedTuple):
    """One value for each block."""

    peak: np.ndarray  # of the fast part, where near potentials stand out
    fast_rms: np.ndarray
    crest: np.ndarray  # that peak over the fast part's median size
    kurtosis: np.ndarray  # of its slope, over a beat
    body: np.ndarray  # the median size without the baseline, which one potential cannot raise
    height: np.ndarray  # from peak to peak, without the baseline
    sway: np.ndarray  # of the baseline, over a beat


def find_stretches(signal: Tensor, fs: float) -> list[Stretch]:
    """Stretches that cover a raw signal on the CPU.

    One with no steady firing anywhere stays whole, as a contraction, for screening to judge.
    """
    duration_s = len(signal) / fs
    whole = [Stretch(0, duration_s, CONTRACTION)]
    if duration_s < 2 * SECOND * BLOCK_S or fs < 4 * FAST_HZ:
        return whole
    with without_autocast(signal.device):
        blocks = _measured(signal, fs)
    flat = _in_runs(_is_constant(signal.numpy(), fs, len(blocks.peak)), MIN_FLAT)
    spiky = (blocks.kurtosis > SPIKY_KURTOSIS) & ~flat
    firing = ndimage.uniform_filter1d(spiky.astype(float), SECOND) > SPIKY_SHARE
    if not _in_runs(firing, SECOND // 2).any():
        return whole
    kinds = np.full(len(flat), CONTRACTION, dtype=object)
    movement = _movement(blocks, firing)
    moving = ndimage.binary_closing(movement > 1, np.ones(2 * BEAT)) | (movement > 1)
    kinds[_is_rest(blocks, firing, flat)] = REST
    kinds[ndimage.maximum_filter1d(moving, 2 * MOVEMENT_MARGIN + 1)] = MOVEMENT
    kinds[flat] = FLAT
    # Models are trained with brief, mild disturbances, and cutting at each would leave too little.
    for (gap,) in ndimage.find_objects(ndimage.label(kinds != CONTRACTION)[0]):
        if gap.stop - gap.start < SECOND and movement[gap].max() < VIOLENT and not flat[gap].any():
            kinds[gap] = CONTRACTION
    runs = [(kind, len(list(run))) for kind, run in groupby(kinds)]
    edges = [round(BLOCK_S * int(edge), 6) for edge in np.cumsum([0, *(n for _, n in runs)])]
    edges[-1] = duration_s
    return [Stretch(edges[k], edges[k + 1], kind) for k, (kind, _) in enumerate(runs)]


def is_too_short(stretch: Stretch, among: list[Stretch]) -> bool:
    return len(among) > 1 and stretch.duration_s < MIN_USED_S


def rest_samples(stretches: list[Stretch], fs: float) -> tuple[int, int] | None:
    """Where to measure the noise: in the longest rest."""
    rests = [stretch for stretch in stretches if stretch.kind == REST]
    if not rests:
        return None
    start, stop = max(rests, key=lambda stretch: stretch.duration_s).samples(fs)
    return start, min(stop, start + round(MOST_REST_S * fs))


def _measured(signal: Tensor, fs: float) -> _Blocks:
    x = resample(signal - signal.median(), fs, FS)
    x = x[: len(x) // BLOCK * BLOCK]
    without_hum = torch.cat([remove_lines(minute[None], FS)[0] for minute in x.split(60 * FS)])
    # Hum can come and go with the needle's contact, and where there is none, removing it adds some.
    plain, quiet = _blocks_of(x), _blocks_of(without_hum)
    return _Blocks(*np.where(plain.body < quiet.body, plain, quiet))


def _blocks_of(x: Tensor) -> _Blocks:
    slow = butterworth(x, FS, cutoff_hz=SLOW_HZ, kind="lowpass", order=2)
    fast = butterworth(x, FS, cutoff_hz=FAST_HZ, kind="highpass")
    around = (BEAT - 1) * BLOCK // 2
    slopes = mirror(fast.diff(prepend=fast[:1]), around, around).unfold(0, BEAT * BLOCK, BLOCK)
    baselines = mirror(slow, around, around).unfold(0, BEAT * BLOCK, BLOCK)
    fast, wide = fast.view(-1, BLOCK), (x - slow).view(-1, BLOCK)
    peak = fast.abs().amax(dim=-1)
    measures = [
        peak,
        rms(fast),
        peak / fast.abs().median(dim=-1).values.clamp(min=1e-30),
        standard_moment(slopes, 4),
        wide.abs().median(dim=-1).values,
        wide.amax(dim=-1) - wide.amin(dim=-1),
        baselines.amax(dim=-1) - baselines.amin(dim=-1),
    ]
    return _Blocks(*(measure.numpy() for measure in measures))


def _is_rest(blocks: _Blocks, firing: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Far weaker than the contraction, or somewhat weaker and with no potential in it."""
    peak, height = _typical(blocks.peak, firing), _typical(blocks.height, firing)
    gaussian = blocks.crest < 7  # 4.7 SDs
    weaker = blocks.fast_rms < QUIET_RMS * _typical(blocks.fast_rms, firing)
    weaker &= blocks.height < QUIET_HEIGHT * height
    return _in_runs((blocks.peak < SILENT_PEAK * peak) | (gaussian & weaker) | flat, MIN_REST)


def _movement(blocks: _Blocks, firing: np.ndarray) -> np.ndarray:
    """Above 1 for a swing of the baseline, and for a burst that is not a stronger contraction."""
    sway = max(WIDE_SWAY * np.median(blocks.sway[firing]), _typical(blocks.height, firing))
    loudness = ndimage.median_filter(blocks.body, 3) / (LOUD_BODY * _typical(blocks.body, firing))
    for (burst,) in ndimage.find_objects(ndimage.label(loudness > 1)[0]):
        sustained = burst.stop - burst.start >= SECOND
        if sustained and np.median(blocks.kurtosis[burst]) > DENSE_KURTOSIS:
            loudness[burst] = 0
    return np.maximum(blocks.sway / sway, loudness)


def _typical(values: np.ndarray, firing: np.ndarray) -> float:
    """A beat's largest value in the contraction. Rest can fire too, so this errs high."""
    return max(1e-30, np.quantile(ndimage.maximum_filter1d(values, BEAT)[firing], 0.6))


def _is_constant(raw: np.ndarray, fs: float, blocks: int) -> np.ndarray:
    starts = (np.arange(blocks) * BLOCK_S * fs).round().astype(int)
    return np.maximum.reduceat(raw, starts) == np.minimum.reduceat(raw, starts)


def _in_runs(mask: np.ndarray, length: int) -> np.ndarray:
    """The mask, where it holds for at least `length` blocks on end."""
    return ndimage.binary_opening(mask, np.ones(length))
