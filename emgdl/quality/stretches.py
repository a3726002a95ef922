"""Dividing an examination into contraction, rest, needle movement and flat stretches.

Each frame of signal is compared with the recording's own contraction, so the gain does not matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from emgdl.dsp.filters import butterworth, resample, resampled_length
from emgdl.dsp.fourier import by_scipy
from emgdl.dsp.frames import mirror
from emgdl.dsp.lines import remove_lines
from emgdl.dsp.statistics import lower_median, rms, standard_moment
from emgdl.quality.raw import FS, PIECE_S, RawSignal
from emgdl.utils.devices import without_autocast

CONTRACTION = "contraction"
REST = "rest"
MOVEMENT = "needle movement"
FLAT = "flat"

FRAME_S = 0.05
FRAME_SAMPLES = round(FRAME_S * FS)
SLOW_HZ = 20
FAST_HZ = 250
HUM_SAMPLES = 60 * FS  # hum is measured again in each minute
MARGIN_SAMPLES = FS  # around a piece, so that filters give what they would on the whole
# Lengths in frames.
FIRING_PERIOD = 4  # an active motor unit fires at least once in this time
FRAMES_PER_S = 20
MIN_REST = 12
MIN_FLAT = 4
MOVEMENT_MARGIN = 1
SPIKY_KURTOSIS = 3.7
SPIKY_SHARE = 0.7
# As multiples of the same measure in the contraction.
SILENT_PEAK = 0.15
QUIET_RMS = 0.8
QUIET_HEIGHT = 0.6
BURST_LEVEL = 4
BASELINE_SWING = 5
SEVERE_MOVEMENT = 3  # times the limit of a movement; a brief, milder one is not cut out
DENSE_KURTOSIS = 3.3  # a full interference pattern is still more peaked than a burst of noise
MIN_USED_S = 1  # of a contraction that is cut out; a shorter one cannot be screened
MAX_REST_S = 5  # more adds nothing to the estimate of the noise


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


class _Frames(NamedTuple):
    """One value for each frame."""

    peak: np.ndarray  # of the fast part, where near potentials dominate
    fast_rms: np.ndarray
    crest: np.ndarray  # that peak over the fast part's median size
    kurtosis: np.ndarray  # of its slope, over a firing period
    level: np.ndarray  # the median size without the baseline, which one potential cannot raise
    height: np.ndarray  # from peak to peak, without the baseline
    swing: np.ndarray  # of the baseline, over a firing period


def stretches_of(raw: RawSignal, *, bridge: bool = True) -> list[Stretch]:
    """Stretches that cover the signal.

    One with no steady firing anywhere stays whole, as a contraction, and is screened later.
    With `bridge`, the step to a held value is not taken for a movement of the needle.
    """
    duration_s = len(raw.samples) / raw.fs
    whole = [Stretch(0, duration_s, CONTRACTION)]
    if duration_s < 2 * FRAMES_PER_S * FRAME_S or raw.fs < 4 * FAST_HZ:
        return whole
    with without_autocast(torch.device("cpu")):
        frames = _frame_measures(raw, bridge)
    flat = _in_runs(_is_constant(raw.samples, raw.fs, len(frames.peak)), MIN_FLAT)
    spiky = (frames.kurtosis > SPIKY_KURTOSIS) & ~flat
    firing = ndimage.uniform_filter1d(spiky.astype(float), FRAMES_PER_S) > SPIKY_SHARE
    if not _in_runs(firing, FRAMES_PER_S // 2).any():
        return whole
    kinds = np.full(len(flat), CONTRACTION, dtype=object)
    movement = _movement(frames, firing)
    moving = ndimage.binary_closing(movement > 1, np.ones(2 * FIRING_PERIOD)) | (movement > 1)
    kinds[_is_rest(frames, firing, flat)] = REST
    kinds[ndimage.maximum_filter1d(moving, 2 * MOVEMENT_MARGIN + 1)] = MOVEMENT
    kinds[flat] = FLAT
    # Models are trained with brief, mild disturbances, and cutting at each would leave too little.
    for (gap,) in ndimage.find_objects(ndimage.label(kinds != CONTRACTION)[0]):
        brief = gap.stop - gap.start < FRAMES_PER_S
        if brief and movement[gap].max() < SEVERE_MOVEMENT and not flat[gap].any():
            kinds[gap] = CONTRACTION
    runs = [(kind, len(list(run))) for kind, run in groupby(kinds)]
    edges = [round(FRAME_S * int(edge), 6) for edge in np.cumsum([0, *(n for _, n in runs)])]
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
    return start, min(stop, start + round(MAX_REST_S * fs))


@by_scipy()
def _frame_measures(raw: RawSignal, bridge: bool) -> _Frames:
    pieces = map(_with_and_without_hum, _resampled_pieces(raw, bridge))
    tables = []
    piece: Tensor | None = next(pieces)
    before = torch.empty(2, 0)
    while piece is not None:
        following = next(pieces, None)
        after = before[:, :0] if following is None else following[:, :MARGIN_SAMPLES]
        table = _quieter_frames(*torch.cat([before, piece, after], dim=-1))
        first = before.shape[-1] // FRAME_SAMPLES
        tables.append(table[:, first : first + piece.shape[-1] // FRAME_SAMPLES])
        before = piece[:, -MARGIN_SAMPLES:]
        piece = following
    return _Frames(*np.concatenate(tables, axis=-1))


def _resampled_pieces(raw: RawSignal, bridge: bool) -> Iterator[Tensor]:
    """The centred signal at FS, in consecutive pieces of whole frames."""
    length = resampled_length(len(raw.samples), raw.fs, FS) // FRAME_SAMPLES * FRAME_SAMPLES
    size = PIECE_S * FS
    if length <= size and (bridge or not len(raw.held_runs)):
        yield raw.in_common_band[:length]
        return
    median = lower_median(torch.from_numpy(raw.samples))
    # The two rates have a sample in common after every `up` new samples and `down` raw ones.
    up, down = Fraction(FS / raw.fs).limit_denominator(10_000).as_integer_ratio()
    for start in range(0, length, size):
        stop = min(start + size, length)
        first = max(0, start - MARGIN_SAMPLES) // up
        part = raw.part(first * down, ((stop + MARGIN_SAMPLES) // up + 1) * down)
        x = resample(
            torch.from_numpy(part.bridged if bridge else part.samples) - median, raw.fs, FS
        )
        yield x[start - first * up : stop - first * up]


def _with_and_without_hum(x: Tensor) -> Tensor:
    quiet = torch.cat([remove_lines(minute[None], FS)[0] for minute in x.split(HUM_SAMPLES)])
    return torch.stack([x, quiet])


def _quieter_frames(x: Tensor, without_hum: Tensor) -> np.ndarray:
    """(measures, frames), each frame from the version in which it has the lower level.

    Hum can come and go with the needle's contact, and where there is none, removing it adds some.
    """
    with_hum = _frames_of(x)
    quiet = with_hum if torch.equal(x, without_hum) else _frames_of(without_hum)
    return np.where(with_hum.level < quiet.level, with_hum, quiet)


def _frames_of(x: Tensor) -> _Frames:
    slow = butterworth(x, FS, cutoff_hz=SLOW_HZ, kind="lowpass", order=2)
    fast = butterworth(x, FS, cutoff_hz=FAST_HZ, kind="highpass")
    period = FIRING_PERIOD * FRAME_SAMPLES
    around = (period - FRAME_SAMPLES) // 2
    slopes = mirror(fast.diff(prepend=fast[:1]), around, around).unfold(0, period, FRAME_SAMPLES)
    baselines = mirror(slow, around, around).unfold(0, period, FRAME_SAMPLES)
    fast = fast.view(-1, FRAME_SAMPLES)
    wide = (x - slow).view(-1, FRAME_SAMPLES)
    size = fast.abs()
    peak = size.amax(dim=-1)
    measures = [
        peak,
        rms(fast),
        peak / lower_median(size).clamp(min=1e-30),
        standard_moment(slopes, 4),
        lower_median(wide.abs()),
        wide.amax(dim=-1) - wide.amin(dim=-1),
        baselines.amax(dim=-1) - baselines.amin(dim=-1),
    ]
    return _Frames(*(measure.numpy() for measure in measures))


def _is_rest(frames: _Frames, firing: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Far weaker than the contraction, or somewhat weaker and with no potential in it."""
    peak = _typical_peak(frames.peak, firing)
    height = _typical_peak(frames.height, firing)
    gaussian = frames.crest < 7  # 4.7 SDs
    weaker = frames.fast_rms < QUIET_RMS * _typical_peak(frames.fast_rms, firing)
    weaker &= frames.height < QUIET_HEIGHT * height
    return _in_runs((frames.peak < SILENT_PEAK * peak) | (gaussian & weaker) | flat, MIN_REST)


def _movement(frames: _Frames, firing: np.ndarray) -> np.ndarray:
    """Above 1 for a swing of the baseline, and for a burst that is not a stronger contraction."""
    height = _typical_peak(frames.height, firing)
    swing = max(BASELINE_SWING * np.median(frames.swing[firing]), height)
    burst_level = BURST_LEVEL * _typical_peak(frames.level, firing)
    burst_ratio = ndimage.median_filter(frames.level, 3) / burst_level
    for (burst,) in ndimage.find_objects(ndimage.label(burst_ratio > 1)[0]):
        sustained = burst.stop - burst.start >= FRAMES_PER_S
        if sustained and np.median(frames.kurtosis[burst]) > DENSE_KURTOSIS:
            burst_ratio[burst] = 0
    return np.maximum(frames.swing / swing, burst_ratio)


def _typical_peak(values: np.ndarray, firing: np.ndarray) -> float:
    """The peak value per firing period. The quantile is high, as `firing` may include rest."""
    return max(1e-30, np.quantile(ndimage.maximum_filter1d(values, FIRING_PERIOD)[firing], 0.6))


def _is_constant(raw: np.ndarray, fs: float, frames: int) -> np.ndarray:
    starts = (np.arange(frames) * FRAME_S * fs).round().astype(int)
    return np.maximum.reduceat(raw, starts) == np.minimum.reduceat(raw, starts)


def _in_runs(mask: np.ndarray, length: int) -> np.ndarray:
    """The mask, where it holds for at least `length` consecutive frames."""
    return ndimage.binary_opening(mask, np.ones(length))
