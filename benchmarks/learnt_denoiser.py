"""`gcd_net` against `gcd`, on people it was not trained on: python -m benchmarks.learnt_denoiser"""

from collections import defaultdict
from functools import cache
from itertools import product
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
import typer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor

import emgdl
from benchmarks.common import each, publish, sized
from benchmarks.denoise_quality import gain_db, spoiled
from benchmarks.does_denoising_help import COLOURS, balanced, difference
from emgdl.cohorts.base import Record
from emgdl.cohorts.noises import Colour, noise_of
from emgdl.data import DenoisingDataModule, Emgdb, Split
from emgdl.dsp.filters import resample
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.pipeline import SignalPipeline
from emgdl.training.overrides import compose

PAGE = "denoisers.md"
SHIPPED_SPLIT = Split(test_fraction=0.3, val_fraction=0, seed=21)
NAMES = ("gcd", "gcd_net")
FS = 8000
SAMPLES = sized(40000, 9000)
PER_SUBJECT = sized({"emglab": 8, "mendeley": 1, "emgdb": 1}, defaultdict(lambda: 1))
LOUD_DB = each((0, 5, 10))
FAINT_DB = each((20, 30, 40))
BROADBAND = COLOURS[:3]


class Signal(NamedTuple):
    record: Record
    fs: float
    raw: Tensor  # (1, time)
    filtered: Tensor


@cache
def pipeline(name: str, fs: float = FS) -> SignalPipeline:
    return SignalPipeline(compose(["model=logreg", f"denoise={name}", f"preprocess.fs={fs}"]))


@cache
def signals(part: str) -> list[Signal]:
    """The start of a few records of each person in that part. emgdb was never trained on."""
    data = DenoisingDataModule("pooled", split=SHIPPED_SPLIT)
    by_subject = defaultdict(list)
    people = set(data.windows["subject"][data.windows["part"] == part])
    for record in data.selection.records:
        if record.subject in people:
            by_subject[record.subject].append(record)
    groups = [*by_subject.values(), *([r] for r in Emgdb().records() if part == "test")]
    found = []
    for records in groups:
        count = min(len(records), PER_SUBJECT[records[0].cohort or "emgdb"])
        for record in (records[k * len(records) // count] for k in range(count)):
            recording = record.load()
            fs = min(FS, recording.fs)
            raw = resample(torch.from_numpy(recording.signal)[None], recording.fs, fs)[:, :SAMPLES]
            found.append(Signal(record, fs, raw, pipeline("none", fs).clean(raw, fs)))
    return found


def tested(cohort: str) -> list[Signal]:
    return [s for s in signals("test") if (s.record.cohort or "emgdb") == cohort]


def with_noise(x: Tensor, fs: float, colour: Colour, snr_db: float, seed: int) -> Tensor:
    rng = np.random.default_rng([seed, round(snr_db)])
    return spoiled(x, noise_of(colour, x.shape[-1], fs, rng), snr_db)


def denoised(x: Tensor, fs: float) -> list[Tensor]:
    return [pipeline(name, fs).denoiser(x) for name in NAMES]


def gains(cohort: str, colour: Colour, levels: list[int], *, raw: bool = False) -> pd.DataFrame:
    """A row per subject, with each denoiser's mean gain."""
    rows = []
    for (k, signal), snr_db in product(enumerate(tested(cohort)), levels):
        truth = signal.raw if raw else signal.filtered
        noisy = with_noise(truth, signal.fs, colour, snr_db, k)
        found = (float(gain_db(truth, noisy, x)) for x in denoised(noisy, signal.fs))
        rows.append([signal.record.subject, *found])
    return pd.DataFrame(rows, columns=["subject", *NAMES]).groupby("subject").mean()


def gain_cell(table: pd.DataFrame) -> str:
    more = (table["gcd_net"] - table["gcd"]).to_numpy()
    drawn = np.random.default_rng(0).choice(more, (4000, len(more))).mean(axis=1)
    low, high = np.quantile(drawn, [0.025, 0.975])
    return f"{table['gcd'].mean():.1f}, **{more.mean():+.2f}** ({low:+.1f} to {high:+.1f})"


def gain_column(cohort: str) -> dict[str, str]:
    tables = {str(colour): gains(cohort, colour, LOUD_DB) for colour in BROADBAND}
    tables["the mean of those three"] = pd.concat(tables.values()).groupby("subject").mean()
    tables["lines"] = gains(cohort, "lines", LOUD_DB)
    tables["white, at 20 to 40 dB"] = gains(cohort, "white", FAINT_DB)
    tables["white, on unfiltered records"] = gains(cohort, "white", LOUD_DB, raw=True)
    return {name: gain_cell(table) for name, table in tables.items()}


def lowest_correlations(cohort: str) -> np.ndarray:
    rows = [
        [np.corrcoef(s.filtered[0], x[0])[0, 1] for x in denoised(s.filtered, s.fs)]
        for s in tested(cohort)
    ]
    return np.min(rows, axis=0)


def unit_errors() -> np.ndarray:
    """(2, denoisers): the median change in the tallest amplitude, and in the mean duration."""
    errors = []
    for k, signal in enumerate(tested("emglab")):
        clean = emgdl.Recording(signal.filtered[0].numpy(), signal.fs)
        found = emgdl.decompose(clean)
        if not found.units:
            continue
        firings = [unit.firings_s for unit in found.units]
        noisy = with_noise(signal.filtered, signal.fs, "white", 5, k)
        measures = []
        for x in (signal.filtered, *denoised(noisy, signal.fs)):
            recording = emgdl.Recording(x[0].numpy(), signal.fs)
            units = decompose_stretches(recording, found.stretches, given_firings_s=firings).units
            measures.append([units[0].amplitude_mv, fmean(u.duration_ms for u in units)])
        errors.append(np.divide(measures[1:], measures[0]).T - 1)
    return np.median(errors, axis=0)


def units_in_noise() -> np.ndarray:
    counts = []
    for colour, seed in product(COLOURS, each(range(5))):
        noise = noise_of(colour, SAMPLES, FS, np.random.default_rng(seed))
        outputs = denoised(torch.tensor(0.05 * noise / noise.std()).float()[None], FS)
        recordings = [emgdl.Recording(x[0].numpy(), FS) for x in outputs]
        counts.append([len(emgdl.decompose(r, start_s=0).units) for r in recordings])
    return np.sum(counts, axis=0)


def features(name: str, x: Tensor) -> np.ndarray:
    return pipeline(name).measure(pipeline(name).clean(x, FS)[0]).numpy()


def classification_rows() -> list[list[str]]:
    """A regression for each cohort, trained on the denoiser's own people as they were recorded."""
    noises = [None, *product(each(COLOURS), each((10, 0)))]
    right = defaultdict(list)
    people = []
    for cohort in ("emglab", "mendeley"):
        training = [s for s in signals("train") if s.record.cohort == cohort]
        people += [(s.record.label, s.record.subject) for s in tested(cohort)]
        for name in ("none", *NAMES):
            tables = [features(name, signal.raw) for signal in training]
            labels = np.repeat([s.record.label for s in training], [len(t) for t in tables])
            regression = LogisticRegression(C=0.03, max_iter=1000, class_weight="balanced")
            model = make_pipeline(StandardScaler(), regression).fit(np.concatenate(tables), labels)
            for noise, (k, signal) in product(noises, enumerate(tested(cohort))):
                x = signal.raw
                if noise:
                    x = x + with_noise(signal.filtered, FS, noise[0], noise[1], k) - signal.filtered
                call = model.classes_[model.predict_proba(features(name, x)).mean(axis=0).argmax()]
                right[name, noise].append(float(call == signal.record.label))
    hits = {key: pd.Series(v, pd.MultiIndex.from_tuples(people)) for key, v in right.items()}
    return [
        [
            f"{noise[0]}, {noise[1]} dB" if noise else "as recorded",
            *(f"{balanced(hits[name, noise]):.2f}" for name in ("none", *NAMES)),
            difference(hits["gcd_net", noise] - hits["gcd", noise]),
        ]
        for noise in noises
    ]


def main(write: bool = False) -> None:
    cohorts = ("emgdb", "emglab", "mendeley")
    header = [f"{c}, {len({s.record.subject for s in tested(c)})} people" for c in cohorts]
    table = pd.DataFrame({cohort: gain_column(cohort) for cohort in cohorts})
    publish(PAGE, "learnt", ["noise", *header], table.itertuples(name=None), write)
    rows = [
        [f"the lowest correlation of a clean record, {c}", *map("{:.4f}".format, lowest)]
        for c, lowest in zip(cohorts, map(lowest_correlations, cohorts), strict=True)
    ]
    names = ("the tallest unit's amplitude", "the units' mean duration")
    rows += [[n, *map("{:+.1%}".format, e)] for n, e in zip(names, unit_errors(), strict=True)]
    rows.append(["units found in 20 signals of noise alone", *map(str, units_in_noise())])
    publish(PAGE, "faithful", ["", "`gcd`", "`gcd_net`"], rows, write)
    header = ["test noise", "none", "`gcd`", "`gcd_net`", "`gcd_net` against `gcd`"]
    publish("", "learnt_helps", header, classification_rows(), write=False)


if __name__ == "__main__":
    typer.run(main)
