"""The shipped recipe in a laboratory that it has not seen: python -m benchmarks.other_laboratory"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import typer
from lightning import Trainer

from benchmarks.common import each, publish, trained
from benchmarks.model_card import PAGE, RECIPE, SEEDS, coverage, tally, with_its_interval
from emgdl.cohorts.alterations import wavering
from emgdl.cohorts.base import Cohort, Record, cohort_from
from emgdl.data import EmgDataModule, Preprocess, Split
from emgdl.evaluation.conformal import TWICE_AS_LIKELY, sure_calls
from emgdl.evaluation.voting import near_the_highest, pool
from emgdl.models import SignalClassifier
from emgdl.recording import Recording
from emgdl.settings import Settings
from emgdl.training.overrides import compose

OTHER = {"mendeley": "emglab", "emglab": "mendeley"}
DRAWS = each(range(11, 15))
CONTROLS = 3
LOCAL_PEOPLE = 2  # of each class
LEVELS = ("record", "subject")


class Wavering(Cohort):
    """A cohort in which everyone's effort wavers."""

    def __init__(self, name: str) -> None:
        self.name = name

    def records(self) -> Iterator[Record]:
        for record in cohort_from(self.name, "data").records():
            stamp = record.stamp and ("wavering", record.stamp)
            yield replace(record, load=partial(self.load, record), stamp=stamp)

    def load(self, record: Record) -> Recording:
        return wavering(record.load())


def crossing(new: str) -> list[str]:
    """The overrides that train on the other cohort, and test on this one."""
    pair = [f"data={OTHER[new]}", f"data@test_data={new}"]
    return [RECIPE, *pair, "split.folds=1", f"seed={SEEDS[0]}"]


def over_draws(scores: list[float]) -> str:
    return f"{np.mean(scores):.3f} ({min(scores):.2f}–{max(scores):.2f})"


def given_nothing(new: str) -> list[str]:
    results = [trained(*crossing(new))[1]]
    cells = [with_its_interval(tally(results, new, level)) for level in LEVELS]
    return ["nothing", OTHER[new], new, *cells, coverage(results)]


def given_controls(new: str) -> list[str]:
    """The same as a run with `split.controls` for each draw, but trained once."""
    model = SignalClassifier.load_from_checkpoint(trained(*crossing(new))[0])
    trainer = Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    results: list[Settings] = []
    for draw in DRAWS:
        data = EmgDataModule(
            OTHER[new],
            test_cohort=Wavering(new),
            split=Split(controls=CONTROLS, seed=draw),
            preprocess=Preprocess(**compose([RECIPE])["preprocess"]),
            denoise="gcd",
            features="none",
        )
        (scores,) = trainer.test(model, data, verbose=False)
        results.append({**scores, "sure_calls": sure_test_calls(model, data)})
    cells = [
        over_draws([result[f"test/{level}/balanced_accuracy"] for result in results])
        for level in LEVELS
    ]
    given = f"{CONTROLS} healthy people; all efforts waver"
    return [given, OTHER[new], new, *cells, coverage(results)]


def sure_test_calls(model: SignalClassifier, data: EmgDataModule) -> Settings:
    windows = data.index.windows.iloc[model.pass_scorer.outputs["test"].row.numpy()]
    probabilities = model.pass_scorer.probabilities(model, "test").numpy()
    calls = pool(windows, probabilities, "mean", data.classes)["record"]
    return sure_calls(calls, near_the_highest(calls.probabilities), data.classes, TWICE_AS_LIKELY)


def adapted(new: str) -> list[str]:
    start = trained(*crossing(new))[0]
    few = [f"data={new}", "split.folds=1", "split.test_fraction=0.6", "split.val_fraction=0"]
    few += [f"split.train_subjects={3 * LOCAL_PEOPLE}", "logger=none"]
    few += ["trainer.max_epochs=3", "loader.min_batches=80"]
    scores = [
        [trained(origin, *few, f"seed={draw}")[1]["record"]["balanced_accuracy"] for draw in DRAWS]
        for origin in (f"init={start}", "denoise=gcd")
    ]
    wins = int(np.greater(scores[0], scores[1]).sum())
    return [OTHER[new], new, *map(over_draws, scores), f"{wins} of {len(DRAWS)}"]


def main(adaptation: bool = True, write: bool = False) -> None:
    rows = [given_nothing(new) for new in each(OTHER)]
    rows += [given_controls(new) for new in each(OTHER)]
    header = [
        "the new laboratory gives",
        "trained on",
        "tested on",
        "per record",
        "per subject",
        "true class possible",
    ]
    publish(PAGE, "elsewhere", header, rows, write)
    if not adaptation:
        return
    header = ["trained on", "adapted to", "with `init`", "from scratch", "draws that `init` wins"]
    publish(PAGE, "adapted", header, [adapted(new) for new in each(OTHER)], write)


if __name__ == "__main__":
    typer.run(main)
