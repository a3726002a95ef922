"""Declining what is not usable needle EMG, or is unlike the training data."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TypedDict

import torch
from torch import Tensor

from emgdl.dsp.filters import butterworth, notch, resample
from emgdl.dsp.held import without_held
from emgdl.dsp.potentials import Potentials, find_potentials, shapes
from emgdl.notices import Notice
from emgdl.quality.measures import Measures, Quality, assess
from emgdl.quality.recorder import USUAL, RecorderLimits, recorder_limits
from emgdl.utils.devices import without_autocast

MIN_FS = 3500  # below this, little is left of a potential's spike
MIN_BANDWIDTH_HZ = 650  # much of a myopathy's evidence lies above it
MAX_FLAT, MAX_CLIPPED = 0.5, 0.01
MAX_HUM, MAX_TONAL = 0.998, 0.5
MAX_TONAL_IN_NOISE = 0.05  # the edges of a noisy square wave stand out in the slow band too
MIN_SPIKINESS = 3.7
EVEN_SPIKINESS = (3.1, 3.9)  # Gaussian noise lies below the first, and hardly any above the second
MIN_STEADINESS, MIN_SHARPNESS = 0.25, 0.07
RMS_MARGIN = 5  # on the training amplitudes, in either direction
WRONG_UNIT_FACTOR = 1000
NOISE_MARGIN_DB = 1.5  # over the noisiest hundredth of the training signals
FAINT_DB = -26  # noise below this is accepted, however clean the training signals were
NOISE_SD_DB = 6  # between people's clean records
NOISIEST_CLEAN_DB = -14

SHAPE_FS = 8000
SHAPES = {
    "amplitude_mv": "amplitude (mV)",
    "area_mv_ms": "area (mV·ms)",
    "thickness_ms": "area over amplitude (ms)",
    "above_10_percent_ms": "time above 10% of the amplitude (ms)",
    "phases": "phases",
    "rate_hz": "potentials per second",
}


PROFILE_SIZE = len(Quality._fields) + len(SHAPES)


class Reference(TypedDict):
    """What a checkpoint keeps of its training signals."""

    rms_mv: list[float]  # the lowest and the highest that is accepted
    min_fs: float
    min_bandwidth_hz: float | None  # None if it is not known what the model was trained on
    healthy: dict[str, list[float]]  # the 5-95% range of each of SHAPES
    usual_noise_db: list[float]  # by band; more brings a warning
    most_noise_db: list[float] | None  # more is declined
    removes_steady_noise: bool  # whether the pipeline's denoiser does
    recorder: RecorderLimits  # outside them, no call is sure


_ANY_MODEL = Reference(
    rms_mv=[0, math.inf],
    min_fs=0,
    min_bandwidth_hz=MIN_BANDWIDTH_HZ,
    healthy={},
    usual_noise_db=[],
    most_noise_db=None,
    removes_steady_noise=True,
    recorder=USUAL,
)


def profile(signal: Tensor, fs: float) -> Tensor:
    """(PROFILE_SIZE,): a raw signal's Quality, and then its typical SHAPES."""
    with without_autocast(signal.device):
        quality = assess(signal, fs)
        potentials = potentials_of(signal, fs, quality.mains_hz)
    return torch.cat(
        [torch.tensor(quality), typical_shapes(potentials, len(without_held(signal)) / fs)]
    )


def reference_of(
    qualities: list[Quality],
    rates: list[float],
    healthy: Tensor,
    *,
    people: int,
    copies: Sequence[Quality] = (),
    denoises: bool = False,
    passband_hz: float = math.inf,
) -> Reference:
    """The Reference of the records of some `people`. Altered `copies` count only for the noise.

    `healthy` is (healthy records, SHAPES). The pipeline removes all above `passband_hz`.
    """
    levels = torch.tensor([quality.rms_mv for quality in qualities]).clamp(min=1e-9)
    levels = levels[(levels / levels.median()).log10().abs() < 2]  # the rest are in a wrong unit
    low, high = levels.quantile(torch.tensor([0.01, 0.99])).tolist()
    # The range spans less than a thousandfold, so a signal inside it is outside in the wrong unit.
    middle, factor = math.sqrt(low * high), math.sqrt(WRONG_UNIT_FACTOR) * 0.99
    ranges = (
        healthy.nanquantile(torch.tensor([0.05, 0.95]), dim=0).T.tolist() if len(healthy) else []
    )
    noise_db = torch.tensor([quality.noise_db for quality in [*qualities, *copies]])
    usual, most = noise_db.quantile(torch.tensor([0.95, 0.99]), dim=0).clamp(min=FAINT_DB)
    # The noisiest of a few people is quieter than the noisiest hundredth of all people.
    shortfall_sds = NormalDist().inv_cdf(0.99) - NormalDist().inv_cdf(people / (people + 1))
    most = most.maximum((most + NOISE_SD_DB * shortfall_sds).clamp(max=NOISIEST_CLEAN_DB))
    narrowest = torch.tensor([quality.bandwidth_hz for quality in qualities]).quantile(0.1)
    return {
        "min_bandwidth_hz": min(MIN_BANDWIDTH_HZ, 0.75 * min(float(narrowest), passband_hz)),
        "rms_mv": [max(low / RMS_MARGIN, middle / factor), min(high * RMS_MARGIN, middle * factor)],
        "min_fs": min(MIN_FS, 0.99 * min(rates)),
        "healthy": dict(zip(SHAPES, ranges, strict=False)),
        "usual_noise_db": usual.tolist(),
        "most_noise_db": None if denoises else (most + NOISE_MARGIN_DB).tolist(),
        "removes_steady_noise": denoises,
        "recorder": recorder_limits(qualities, passband_hz),
    }


def quality_warning(quality: Quality | Measures, reference: Reference) -> str | None:
    if reference["min_bandwidth_hz"] is None and (narrow := too_narrow(quality)):
        return f"{narrow} Unless the model was trained on such signals, its call may be wrong."
    excess = _excess_db(quality, reference["usual_noise_db"])
    if excess < 0.5:
        return None
    return f"It has {excess:.0f} dB more noise than is usual in training, so the call is less sure."


def too_slow(fs: float, reference: Reference) -> str | None:
    if fs >= reference["min_fs"]:
        return None
    return f"Its sampling rate is too low: {fs:g} Hz, under {reference['min_fs']:.0f}."


def too_narrow(quality: Quality | Measures, min_hz: float = MIN_BANDWIDTH_HZ) -> str | None:
    if quality.bandwidth_hz >= min_hz:
        return None
    return (
        f"Its bandwidth is too narrow: it seems to have been through a low-pass filter at "
        f"{round(quality.bandwidth_hz, -1):.0f} Hz or lower, which hides a myopathy. Record with "
        "the upper filter at 5 kHz or more."
    )


def fault_of(quality: Quality | Measures) -> str | None:
    """Why no motor unit or turn of a signal should be trusted, whatever the model."""
    return objection(quality, math.inf, _ANY_MODEL)


def objection(quality: Quality | Measures, fs: float, reference: Reference) -> str | None:
    """Why a signal should not be classified, if there is a reason."""
    q, (low, high) = quality, reference["rms_mv"]
    clipped = max(q.clipped, q.piled)
    narrow = too_narrow(q, reference["min_bandwidth_hz"] or 0)
    slow = too_slow(fs, reference)
    checks = [
        (bool(slow), slow),
        (q.hum > MAX_HUM, "It is nothing but mains hum."),
        (q.tonal > MAX_TONAL, "It is a steady tone or another periodic wave, not needle EMG."),
        (clipped > MAX_CLIPPED, f"It is heavily clipped: {clipped:.1%} of it is at the rail."),
        (q.flat > MAX_FLAT, f"It is flat for {q.flat:.0%} of its length."),
        (
            q.steadiness < MIN_STEADINESS or q.sharpness < MIN_SHARPNESS,
            "It has slow waves or isolated pulses, like an ECG, but no steadily firing motor unit.",
        ),
        (
            not _has_potentials(q, reference) or _is_wavering_noise(q),
            "It looks like noise: no motor-unit potentials stand out.",
        ),
        (bool(narrow), narrow),
        (
            not low <= q.rms_mv <= high,
            f"Its RMS of {q.rms_mv:.2g} mV is far from the training records', for which "
            f"{low:.2g} to {high:.2g} mV is accepted. Check the unit and the gain.",
        ),
        (
            _excess_db(q, reference["most_noise_db"] or [math.inf] * len(q.noise_db)) > 0,
            Notice(
                "declined",
                "It has more noise than the model was trained for.",
                "Train one with denoise=gcd and copies.count=2.",
            ),
        ),
    ]
    return next((reason for applies, reason in checks if applies), None)


def is_contraction(quality: Quality | Measures) -> bool:
    """Whether potentials stand out in much of a signal, however poor its quality."""
    has_potentials = _has_potentials(quality, _ANY_MODEL) and not _is_wavering_noise(quality)
    return has_potentials and quality.tonal <= MAX_TONAL


def _has_potentials(quality: Quality | Measures, reference: Reference) -> bool:
    """A model that removes noise may also take potentials that stand out only in the slow band."""
    if quality.spikiness >= MIN_SPIKINESS:
        return True
    denoises = reference["removes_steady_noise"]
    firing = quality.slow_steadiness >= MIN_STEADINESS and quality.tonal <= MAX_TONAL_IN_NOISE
    return denoises and firing and quality.slow_spikiness >= MIN_SPIKINESS


def _is_wavering_noise(quality: Quality | Measures) -> bool:
    """Whether it is spiky only because its amplitude varies. Potentials stay spiky without that."""
    low, high = EVEN_SPIKINESS
    if quality.even_spikiness >= high:
        return False
    spikiness = max(quality.spikiness, quality.slow_spikiness)
    return quality.even_spikiness < low + 0.45 * max(0, spikiness - 4.2)


def _excess_db(quality: Quality | Measures, limits: list[float]) -> float:
    return max(level - limit for level, limit in zip(quality.noise_db, limits, strict=True))


def potentials_of(signal: Tensor, fs: float, mains_hz: float) -> Potentials:
    """A raw signal's potentials, a row per second, under filters that no setting changes."""
    signal = without_held(signal)
    x = butterworth(resample(signal, fs, SHAPE_FS), SHAPE_FS, cutoff_hz=20, kind="highpass")
    size = min(len(x), SHAPE_FS)
    return find_potentials(
        notch(x, SHAPE_FS, mains_hz=mains_hz, harmonics=5).unfold(0, size, size), SHAPE_FS
    )


def typical_shapes(potentials: Potentials, duration_s: float) -> Tensor:
    """The medians of SHAPES; NaN without potentials."""
    measures = shapes(potentials.waves[potentials.found], SHAPE_FS)
    measures["rate_hz"] = potentials.found.sum(dim=-1) / min(1, duration_s)
    return torch.stack([measures[name].nanmedian() for name in SHAPES])
