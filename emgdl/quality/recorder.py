"""Signs of a recorder's filters and resolution, under which no call may be sure."""

import math
from collections.abc import Sequence
from typing import Protocol, TypedDict

import numpy as np
from scipy import fft

from emgdl.notices import Notice

FRAME = 256
QUIET_QUANTILE = 0.2  # between potentials, the spectrum depends least on the disease
BANDS_HZ = ((28, 70), (140, 280), (280, 560), (1120, 1800))
STEP_SAMPLES = 1000
STRAY_SHARE = 2e-4  # of samples between the steps, such as those that fill a gap
BAND_MARGIN_DB, STEP_MARGIN = 1, 1.5


class RecorderLimits(TypedDict):
    low_band_db: float  # the least that is familiar
    top_band_db: float  # likewise
    step_share: float  # the most


class RecorderSigns(Protocol):
    @property
    def low_band_db(self) -> float: ...
    @property
    def top_band_db(self) -> float: ...
    @property
    def step_share(self) -> float: ...


# About 99% of the records of the public cohorts lie within each of these.
USUAL = RecorderLimits(low_band_db=-4, top_band_db=-33, step_share=0.15)
LOW_BAND_MISSING = Notice(
    "recorder",
    "The call is uncertain: the signal has less power below 70 Hz than the training recordings, as "
    "behind a high-pass filter.",
    "Record with the lower filter at 20 Hz or less.",
)
TOP_BAND_MISSING = Notice(
    "recorder",
    "The call is uncertain: the signal has less power above 1,100 Hz than the training recordings, "
    "as behind a low-pass filter.",
    "Record with the upper filter at 5 kHz or more.",
)
COARSE_STEP = Notice(
    "recorder",
    "The call is uncertain: the signal is rounded to coarser steps than the training recordings.",
    "Record with a narrower input range or more bits, and export more digits.",
)


def outer_bands_db(signal: np.ndarray, fs: float) -> tuple[float, float]:
    """The power density of the lowest and of the top band, against those in the middle."""
    frames = np.lib.stride_tricks.sliding_window_view(signal, FRAME)[:: FRAME // 2]
    power = np.square(np.abs(fft.rfft(frames * np.hanning(FRAME).astype(signal.dtype))))
    hz = fft.rfftfreq(FRAME, 1 / fs)
    bands = [power[:, (hz >= low) & (hz < high)].mean(axis=1) for low, high in BANDS_HZ]
    low, lower, upper, top = 10 * np.log10(np.quantile(bands, QUIET_QUANTILE, axis=1) + 1e-30)
    return float(low - (lower + upper) / 2), float(top - upper)


def step_of(ordered: np.ndarray) -> float:
    """Among sorted samples, the typical distance from a sample to the next larger value."""
    some = ordered[:: math.ceil(len(ordered) / STEP_SAMPLES)]
    larger = np.searchsorted(ordered, some, side="right") + int(STRAY_SHARE * len(ordered))
    return float(np.median(ordered[larger.clip(max=len(ordered) - 1)] - some))


def recorder_limits(training: Sequence[RecorderSigns], passband_hz: float) -> RecorderLimits:
    """The usual limits, widened to the training records. No model reads above `passband_hz`."""
    signs = np.array([[one.low_band_db, one.top_band_db, -one.step_share] for one in training])
    low, top, step = np.quantile(signs, 0.02, axis=0).tolist()
    reads_top = passband_hz >= BANDS_HZ[-1][0]
    return RecorderLimits(
        low_band_db=min(USUAL["low_band_db"], low - BAND_MARGIN_DB),
        top_band_db=min(USUAL["top_band_db"], top - BAND_MARGIN_DB) if reads_top else -math.inf,
        step_share=max(USUAL["step_share"], -step * STEP_MARGIN),
    )


def recorder_doubts(signs: RecorderSigns, limits: RecorderLimits) -> list[str]:
    checks = [
        (signs.low_band_db < limits["low_band_db"], LOW_BAND_MISSING),
        (signs.top_band_db < limits["top_band_db"], TOP_BAND_MISSING),
        (signs.step_share > limits["step_share"], COARSE_STEP),
    ]
    return [doubt for applies, doubt in checks if applies]
