"""Decomposition against known firings, beside MountainSort5: python -m benchmarks.decomposition"""

import contextlib
import io
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
import typer
from scipy import signal
from threadpoolctl import threadpool_limits

import emgdl
from benchmarks.common import each, publish, seconds, sized
from benchmarks.mixtures import Mixture, at_rate, mixture, potentials_of, records_of, score
from emgdl.dsp.filters import resample
from emgdl.utils.storage import data_folder

PAGE, SEED = "motor-units.md", 11
SIZES = each((3, 5, 8, 12))
MINUTE_S, LONG_S = sized((60, 100), (3, 10))
Sorter = Callable[[emgdl.Recording], list[np.ndarray]]


def ours(recording: emgdl.Recording) -> list[np.ndarray]:
    return [unit.firings_s for unit in emgdl.decompose(recording).units]


def mountainsort(recording: emgdl.Recording) -> list[np.ndarray]:
    """Scheme 1, on spikes of either sign, at 20 kHz or more and after a 1 kHz high-pass."""
    import mountainsort5
    from spikeinterface.core import NumpyRecording

    fs = max(recording.fs, 20_000)
    x = resample(torch.from_numpy(recording.signal), recording.fs, fs).numpy()
    x = signal.sosfiltfilt(signal.butter(2, 1000, "highpass", fs=fs, output="sos"), x)
    traces = NumpyRecording((x / (np.median(np.abs(x)) / 0.6745))[:, None].astype(np.float32), fs)
    traces.set_dummy_probe_from_locations(np.zeros((1, 2)))
    half = round(0.0007 * fs)
    settings = mountainsort5.Scheme1SortingParameters(
        detect_sign=0,
        detect_time_radius_msec=1,
        snippet_T1=half,
        snippet_T2=half,
        npca_per_channel=10,
    )
    with contextlib.redirect_stdout(io.StringIO()):
        found = mountainsort5.sorting_scheme1(traces, sorting_parameters=settings)
    return [found.get_unit_spike_train(unit) / fs for unit in found.unit_ids]


def scored(sorter: Sorter, mixtures: Sequence[Mixture]) -> list[str]:
    scores = [score(mixed.trains, sorter(mixed.recording)) for mixed in mixtures]
    mean, interval = np.concatenate([s.of_true for s in scores]).mean(), ""
    if len(scores) > 1:
        sums, counts = np.array([(s.of_true.sum(), len(s.of_true)) for s in scores]).T
        drawn = np.random.default_rng(0).integers(len(scores), size=(4000, len(scores)))
        low, high = np.quantile(sums[drawn].sum(1) / counts[drawn].sum(1), [0.025, 0.975])
        interval = f" ({low:.2f}–{high:.2f})"
    return [f"{mean:.3f}{interval}", str(sum(s.false_units for s in scores))]


def accuracy(repeats: int) -> list[list[str]]:
    forms, rng = data_folder("forms", None), np.random.default_rng(SEED)
    published = [unit.firings_s for unit in emgdl.read_eaf(forms / "R00108.eaf")]
    make = partial(mixture, potentials_of("reporting"), rng=rng)
    plain, few = [make(size) for size in SIZES * repeats], SIZES * max(1, repeats // 3)
    sets = {
        "R00108": [Mixture(emgdl.read(forms / "R00108.hea"), published, [])],
        "mixtures of 3 to 12 units": plain,
        "some of those at 4 kHz": [at_rate(mixed, 4000) for mixed in plain[: len(few)]],
        "with 12 µV of white noise": [make(size, noise_mv=0.012) for size in few],
        "with drift": [make(size, drift=True) for size in few],
        "with drift, 60 s long": [make(size, drift=True, duration_s=MINUTE_S) for size in SIZES],
        "mixtures of 20 units": [make(20) for _ in SIZES],
    }
    return [
        [
            name,
            str(sum(len(m.trains) for m in mixed)),
            *scored(ours, mixed),
            *scored(mountainsort, mixed),
        ]
        for name, mixed in sets.items()
    ]


def speed() -> list[list[str]]:
    rng, rows = np.random.default_rng(SEED), []
    r00108 = emgdl.read(data_folder("forms", None) / "R00108.hea")
    long = mixture(potentials_of("reporting"), 8, rng, duration_s=LONG_S).recording
    signals = {
        "R00108, 10 s": r00108,
        "12 units, 10 s": mixture(potentials_of("reporting"), 12, rng).recording,
        "8 units, 10 s": emgdl.Recording(long.signal[: len(long.signal) // 10], long.fs),
        "the same 8 units, 100 s": long,
    }
    for name, recording in each(signals.items()):
        mine, theirs = seconds(partial(ours, recording), partial(mountainsort, recording))
        tracemalloc.start()
        ours(recording)
        peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        rows.append(
            [name, f"{mine:.2f}", f"{theirs:.2f}", f"{mine / theirs:.1f}×", f"{peak_mib:.0f}"]
        )
    return rows


def sums(pairs: int) -> list[list[str]]:
    """How often the units of two real records are found again in their sum."""
    rng, records = np.random.default_rng(SEED), records_of("reporting")
    found: list[tuple[float, float]] = []
    for pair in rng.permutation(len(records))[: 2 * pairs].reshape(-1, 2):
        a, b = (records[k].load() for k in pair)
        samples = min(len(a.signal), len(b.signal))
        alone = [emgdl.decompose(emgdl.Recording(r.signal[:samples], r.fs)) for r in (a, b)]
        units = [unit for result in alone for unit in result.units]
        together = ours(emgdl.Recording(a.signal[:samples] + b.signal[:samples], a.fs))
        if units:
            agreements = score([unit.firings_s for unit in units], together).of_true
            found += zip([unit.confidence for unit in units], agreements, strict=True)
    confidence, agreement = np.array(found).T
    groups = {
        "0.95 or more": confidence >= 0.95,
        "0.8 to 0.95": (confidence >= 0.8) & (confidence < 0.95),
        "under 0.8": confidence < 0.8,
        "any": confidence >= 0,
    }
    return [
        [
            name,
            str(rows.sum()),
            f"{agreement[rows].mean():.2f}",
            f"{np.mean(agreement[rows] >= 0.8):.0%}",
        ]
        for name, rows in groups.items()
    ]


def main(
    repeats: int = sized(10, 2), pairs: int = sized(60, 1), only: str = "", write: bool = False
) -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)
    tables: dict[str, tuple[list[str], Callable[[], list[list[str]]]]] = {
        "accuracy": (
            [
                "signals",
                "true units",
                "emgdl",
                "its false units",
                "MountainSort5",
                "its false units",
            ],
            partial(accuracy, repeats),
        ),
        "sums": (
            [
                "confidence in its own record",
                "units",
                "mean agreement",
                "found again at 0.8 or more",
            ],
            partial(sums, pairs),
        ),
        "speed": (["signal", "emgdl, s", "MountainSort5, s", "ratio", "NumPy's peak, MiB"], speed),
    }
    for name, (header, rows) in tables.items():
        if only in ("", name):
            publish(PAGE, name, header, rows(), write)


if __name__ == "__main__":
    typer.run(main)
