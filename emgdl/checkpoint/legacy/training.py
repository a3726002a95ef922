"""The simulator and the optimiser on which unfinished runs of emgdl 0.3 and earlier resume."""

from functools import partial
from typing import Any

from emgdl import data
from emgdl.cohorts.simulator import DISEASE, Simulation, simulate_disease
from emgdl.optim import MuonAndAdamW

NEUROPATHY = {
    "units": 0.45,
    "fibres": 1.9,
    "fibre_mv": 1.2,
    "dispersion_ms": 1.2,
    "slow_wave": 0.9,
    "rate_hz": 1.3,
}


def simulate(
    label: str,
    *,
    subject: int = 0,
    site: int = 0,
    seed: int = 0,
    fs: float = 8000,
    duration_s: float = 5,
) -> Simulation:
    disease = NEUROPATHY if label == "neuropathy" else DISEASE[label]
    return simulate_disease(disease, label, subject, site, seed, fs, duration_s)


class Simulated(data.Simulated):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.simulate = partial(simulate, **self.simulate.keywords)


class MuonWithoutShapeFactor(MuonAndAdamW):
    def shape_factor(self, rows: int, columns: int) -> float:
        return 1
