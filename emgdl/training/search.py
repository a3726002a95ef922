"""`model.search`: the settings among which each fold chooses."""

import inspect
from itertools import product

import numpy as np
from omegaconf import OmegaConf

from emgdl.errors import require
from emgdl.evaluation.tally import Tally
from emgdl.evaluation.voting import Calls
from emgdl.settings import Settings, flatten, plain, target_and_options


def candidates(settings: Settings) -> list[Settings]:
    """Every combination of the values to try, by their keys under `model`. No search has one."""
    if not _is_left_to_the_run(settings) or not (search := settings["model"]["search"]):
        return [{}]
    grid = dict(flatten(search)) if isinstance(search, dict) else {}
    require(
        grid and all(isinstance(values, list) and values for values in grid.values()),
        f"model.search={search} is not valid. Give a list of values for each setting, e.g. "
        '"model.search={lr:[0.001,0.01]}".',
    )
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def with_choice(settings: Settings, choice: Settings) -> Settings:
    """The settings of one candidate, with no search left in them."""
    if not _is_left_to_the_run(settings):
        return settings
    model = OmegaConf.create({k: v for k, v in settings["model"].items() if k != "search"})
    for key, value in choice.items():
        OmegaConf.update(model, key, value, merge=False)
    return settings | {"model": plain(model)}


def merit(records: Calls) -> tuple[float, float]:
    """Balanced accuracy, and for its frequent ties the mean log probability of the true class."""
    of_truth = records.probabilities[np.arange(len(records.label)), records.label]
    accuracy = float(Tally.of(records).scores()["balanced_accuracy"])
    return round(accuracy, 9), float(np.log(of_truth.clip(min=1e-30)).mean())


def _is_left_to_the_run(settings: Settings) -> bool:
    """A model that takes `search` as an argument searches within its own fit."""
    if "search" not in settings["model"]:
        return False
    target, _ = target_and_options("model", settings["model"])
    constructors = [base.__init__ for base in getattr(target, "__mro__", ())] or [target]
    return not any("search" in inspect.signature(own).parameters for own in constructors)
