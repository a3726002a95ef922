"""How many people a laboratory should record: python -m benchmarks.learning_curve"""

from itertools import product

import typer

from benchmarks.common import DOCS, publish, sized, trained
from benchmarks.model_card import RECIPE, SEEDS
from emgdl.evaluation.compare import compare
from emgdl.reports.curve import curve
from emgdl.reports.tables import with_interval

SETTING = "split.train_subjects"
PEOPLE = sized((6, 12, 24, 48, 96), (3, 6))


def main(write: bool = False) -> None:
    common = [RECIPE, "model=texture", "data=mendeley", "logger=none"]
    runs = [trained(*common, f"{SETTING}={n}", f"seed={s}")[0] for n, s in product(PEOPLE, SEEDS)]
    comparisons = [compare(runs, level) for level in ("record", "subject")]
    scores = [
        {int(e.factors[SETTING]): with_interval(e.score, e.interval) for e in comparison.entries}
        for comparison in comparisons
    ]
    rows = [[people, *(column[people] for column in scores)] for people in PEOPLE]
    publish("results.md", "learning", ["people", "per record", "per subject"], rows, write)
    if write:
        curve(comparisons[0]).savefig(DOCS / "learning-curve.png", dpi=130)


if __name__ == "__main__":
    typer.run(main)
