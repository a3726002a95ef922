"""Classification with and without denoising: python -m benchmarks.does_denoising_help"""

import typer

from benchmarks.common import SEEDS, publish, trained
from emgdl.evaluation.compare import compare

DENOISERS = ["none", "gcd", "wtd"]
NOISE = {"as recorded": "null", "10 dB": "10", "0 dB": "0"}


def row(cohort: str, noise: str) -> list[str]:
    common = [
        f"data={cohort}",
        "model=logreg",
        "split.folds=5",
        f"seed={SEEDS[0]}",
        f"perturb.snr_db={NOISE[noise]}",
    ]
    entries = compare([trained(*common, f"denoise={name}")[0] for name in DENOISERS]).entries
    cells = {
        e.factors["denoise"]: f"{e.score:.3f} (p = {e.p:.2f})" if e.p else f"**{e.score:.3f}**"
        for e in entries
    }
    return [cohort, noise, *(cells[name] for name in DENOISERS)]


def main(write: bool = False) -> None:
    rows = [row(cohort, noise) for cohort in ("emglab", "mendeley") for noise in NOISE]
    publish(
        "results.md", "denoising", ["cohort", "noise", *(f"`{d}`" for d in DENOISERS)], rows, write
    )


if __name__ == "__main__":
    typer.run(main)
