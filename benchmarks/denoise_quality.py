"""How much each denoiser helps: python -m benchmarks.denoise_quality"""

from collections.abc import Callable
from typing import get_args

import numpy as np
import torch
import typer
from scipy import signal
from torch import Tensor

import emgdl
from benchmarks.common import DOCS, EMGDB, each, publish, sized
from emgdl.cohorts.noises import Colour, noise_of
from emgdl.cohorts.simulator import CLASSES, Simulation
from emgdl.data import Cohort
from emgdl.pipeline import SignalPipeline
from emgdl.reports.style import GREY, INK, canvas
from emgdl.training.overrides import compose

FS = 4000
SAMPLES = sized(40000, 2000)  # of each emgdb record
METHODS = {
    "`gcd_net`": ["denoise=gcd_net"],
    "`gcd`": ["denoise=gcd"],
    "`stft`": ["denoise=stft"],
    "`wtd`, BayesShrink": ["denoise=wtd", "denoise.rule=bayes"],
    "`wtd`": ["denoise=wtd"],
    "`emd`": ["denoise=emd"],
    "`vmd`": ["denoise=vmd"],
    "`gcd_paper`": ["denoise=gcd_paper"],
}


def cleaner(overrides: list[str], preprocess: str) -> Callable[[Tensor], Tensor]:
    pipeline = SignalPipeline(
        compose([f"preprocess={preprocess}", f"preprocess.fs={FS}", *overrides])
    )
    return lambda x: pipeline.clean(x, FS)


def spoiled(truth: Tensor, noise: np.ndarray, snr_db: Tensor | float) -> Tensor:
    unit = torch.tensor(noise / noise.std(axis=-1, keepdims=True), dtype=truth.dtype)
    return truth + unit * truth.std(dim=-1, keepdim=True) * 10 ** (-snr_db / 20)


def gain_db(truth: Tensor, noisy: Tensor, cleaned: Tensor) -> Tensor:
    return 10 * ((noisy - truth).square().sum(-1) / (cleaned - truth).square().sum(-1)).log10()


def emgdb_protocol(colour: Colour = "white") -> tuple[Tensor, Tensor]:
    """The three records at 0, 5 and 10 dB each: (9, SAMPLES) originals and noisy versions."""
    records = torch.tensor(np.stack([emgdl.read(path).signal[:SAMPLES] for path in EMGDB]))
    truth, rng = records.repeat_interleave(3, dim=0), np.random.default_rng(0)
    noise = np.stack([noise_of(colour, truth.shape[-1], FS, rng) for _ in truth])
    return truth, spoiled(truth, noise, torch.tensor([[0.0], [5], [10]]).repeat(3, 1))


def on_emgdb(overrides: list[str]) -> list[float]:
    """The mean gain under each colour."""
    clean, protocols = cleaner(overrides, "unfiltered"), map(emgdb_protocol, get_args(Colour))
    return [float(gain_db(truth, noisy, clean(noisy)).mean()) for truth, noisy in protocols]


def kept(cohort: Cohort, name: str, every: int = 1) -> np.ndarray:
    """Each record's correlation after the standard filters, with and without the denoiser."""
    pipeline, correlations = SignalPipeline(compose([f"denoise={name}"])), []
    for record in list(cohort.records())[::every]:
        recording = record.load()
        raw = torch.from_numpy(recording.signal)[None]
        pair = [pipeline.clean(raw, recording.fs, denoise=on)[0].numpy() for on in (False, True)]
        correlations.append(np.corrcoef(np.stack(pair))[0, 1])
    return np.array(correlations)


def amplitude_error(simulations: list[Simulation], truth: Tensor, cleaned: Tensor) -> float:
    """The median relative error in peak-to-peak height, at each record's largest unit's firings."""
    errors = []
    for simulation, *pair in zip(simulations, truth.numpy(), cleaned.numpy(), strict=True):
        firings = max(simulation.units, key=lambda unit: np.ptp(unit.potential)).firings
        around = (firings[:, None] + np.arange(-20, 21)).clip(0, truth.shape[-1] - 1)
        true, found = (np.ptp(x[around], axis=1) for x in pair)
        errors += list(found / true - 1)
    return float(np.median(errors))


def on_simulated() -> list[list[str]]:
    simulations = [
        emgdl.simulate(c, subject=s, seed=7, fs=FS) for c in CLASSES for s in each(range(4))
    ]
    truth = torch.tensor(np.stack([simulation.clean for simulation in simulations])).float()
    white = np.random.default_rng(0).normal(size=truth.shape)
    noises = [white, signal.lfilter([1], [1, -0.8], white)]
    noisy, rows = [spoiled(truth, noise, 5) for noise in noises], []
    for name, overrides in each(({"filters alone": ["denoise=none"]} | METHODS).items()):
        cleaned = list(map(cleaner(overrides, "standard"), noisy))
        gains = [f"{gain_db(truth, *pair).mean():.1f}" for pair in zip(noisy, cleaned, strict=True)]
        rows.append([name, *gains, f"{amplitude_error(simulations, truth, cleaned[0]):+.1%}"])
    return rows


def picture() -> None:
    (truth, noisy), shown = emgdb_protocol(), slice(SAMPLES // 2, SAMPLES // 2 + 600)
    traces = {"noisy, 5 dB": noisy[1]}
    traces |= {
        name.replace("`", ""): cleaner(o, "unfiltered")(noisy[1:2])[0]
        for name, o in METHODS.items()
        if name != "`wtd`"  # which BayesShrink improves on
    }
    figure, grid = canvas(9, 6.5, rows=4, columns=2)
    for axes, (name, trace) in zip(grid, traces.items(), strict=True):
        for values, colour in ((truth[1], GREY), (trace, INK)):
            axes.plot(np.arange(600) * 1000 / FS, values[shown], color=colour, linewidth=0.8)
        axes.set(title=name, ylabel="mV", xlabel="time (ms)", ylim=grid[0].get_ylim())
        axes.label_outer()
    figure.savefig(DOCS / "denoisers.png")


def main(write: bool = False) -> None:
    rows = [[name, *(f"{gain:.2f}" for gain in on_emgdb(o))] for name, o in each(METHODS.items())]
    publish("denoisers.md", "emgdb", ["denoiser", *get_args(Colour)], rows, write)
    header = ["denoiser", "white", "coloured", "amplitude error"]
    publish("denoisers.md", "simulated", header, on_simulated(), write)
    if write:
        picture()


if __name__ == "__main__":
    typer.run(main)
