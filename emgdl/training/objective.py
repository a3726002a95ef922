"""The score that a Hydra sweeper optimises. No tested window has a part in it."""

from typing import Any, cast

from emgdl.data.splits import KINDS
from emgdl.errors import require
from emgdl.evaluation.run_files import Metrics, is_of_denoiser
from emgdl.settings import Settings


def for_sweeper(settings: Settings, sweeper: Any) -> Settings:
    """The settings under which a sweeper that optimises gets an honest score."""
    if sweeper["_target_"].endswith(".BasicSweeper"):
        return settings
    require(
        "minimize" not in str(sweeper.get("direction")).lower(),
        "The sweeper would minimise the accuracy. Add hydra.sweeper.direction=maximize.",
    )
    require(
        sweeper.get("optim", {}).get("maximize", True),  # Nevergrad
        "The sweeper would minimise the accuracy. Add hydra.sweeper.optim.maximize=true.",
    )
    require(
        not sweeper.get("ax_config", {}).get("experiment", {}).get("minimize"),
        "The sweeper would minimise the accuracy. "
        "Add hydra.sweeper.ax_config.experiment.minimize=false.",
    )
    require(
        settings["split"]["val_fraction"],
        "The sweeper needs a validation score, and split.val_fraction=0 leaves none. Raise it.",
    )
    split = settings["split"]
    has_folds = split["folds"] > 1 or split["by"] not in KINDS
    return settings | {"split": split | {"shared_val": has_folds}}


def objective(metrics: Metrics) -> float | None:
    """The validation part's balanced accuracy per record, unless other folds test that part.

    For a denoiser, it is the validation part's gain over `gcd`.
    """
    validation, split = metrics["validation"], metrics["split"]
    if not validation or (split["folds"] > 1 and not split.get("shared_val")):
        return None
    if is_of_denoiser(metrics):
        return cast(float, validation["gain_over_gcd_db"])
    return validation["record"]["balanced_accuracy"]
