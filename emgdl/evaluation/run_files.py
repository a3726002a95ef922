"""Reading the files of a run folder, whichever release wrote them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import pandas as pd
import yaml
from omegaconf import OmegaConf

from emgdl.checkpoint import upgrades
from emgdl.errors import EmgdlError, require
from emgdl.evaluation.voting import Calls, Rule, pool
from emgdl.settings import Settings, plain

CONFIG, OVERRIDES, HYDRA = ".hydra/config.yaml", ".hydra/overrides.yaml", ".hydra/hydra.yaml"
METRICS, ERROR = "metrics.json", "error.txt"
PREDICTIONS = {"test": "predictions.csv", "val": "validation.csv"}
FIGURE_DATA = "figures.json"
REPLACEMENT = ".replacement"  # where a run is trained until it can take an earlier one's place

Scores = dict[str, Any]  # one level's metrics, by name


class Metrics(TypedDict):
    """The content of metrics.json, which docs/training.md describes."""

    format_version: int
    window: Scores
    record: Scores
    subject: Scores
    validation: dict[str, Scores] | None
    declined: dict[str, Any]
    classes: list[str]
    data: dict[str, Any]
    split: dict[str, Any]
    seed: int
    warnings: list[str]
    overrides: list[str]
    subjects: dict[str, dict[str, Any]]
    folds: list[dict[str, Any]]
    seconds: dict[str, float]
    device: str
    sure_calls: NotRequired[dict[str, Any]]
    members: NotRequired[dict[str, dict[str, Any]]]  # of a model that has several
    init: NotRequired[dict[str, list[str]] | None]
    decision: NotRequired[dict[str, Any] | None]
    participants: NotRequired[dict[str, Any]]
    evaluated: NotRequired[str]  # the checkpoint, in a run without training
    # Under `test=false`, a digest of the records and their split. There are then no test results.
    untested: NotRequired[str]
    versions: dict[str, str]


def is_of_denoiser(metrics: Mapping[str, Any]) -> bool:
    return metrics.get("task") == "denoise"


def require_tested(folder: Path, metrics: Metrics) -> None:
    require(
        "untested" not in metrics,
        f"{folder} was trained with test=false, and has no test results. Choose with `emgdl "
        "compare --part val`. Then `emgdl evaluate RUN -o FOLDER` writes a run that has them.",
    )


def saved_metrics(folder: Path) -> Metrics:
    metrics = json.loads((folder / METRICS).read_text("utf-8"))
    return cast(Metrics, upgrades.upgraded_metrics(metrics, folder))


def saved_windows(folder: Path, metrics: Metrics, part: str) -> pd.DataFrame:
    """A row per window of the "test" or "val" part. `label` numbers its class."""
    file = folder / PREDICTIONS[part]
    if part == "test":
        require_tested(folder, metrics)
    require(
        part == "test" or metrics["validation"],
        f"{folder} had no validation part. Repeat the run with a split.val_fraction above 0.",
    )
    require(file.is_file(), f"{folder} has no {file.name}. Repeat the run to get it.")
    classes = metrics["classes"]
    # A name that looks like a formula was written with a leading quote.
    numbers = {quote + name: k for quote in ("'", "") for k, name in enumerate(classes)}
    try:
        table = pd.read_csv(file, dtype=str, keep_default_na=False)
        table["label"] = [numbers[name] for name in table["label"]]
        for name in (f"p_{name}" for name in classes):
            table[name] = table[name].replace("", "nan").astype(float)  # declined records have none
    except (KeyError, ValueError) as error:
        raise EmgdlError(f"{file} is damaged ({error!r}). Repeat the run.") from None
    scores = metrics["validation"] if part == "val" else cast(dict[str, Scores], metrics)
    require(
        scores and len(table) == scores["window"]["n"],
        f"{file} does not have the windows that the run scored. Restore it, or repeat the run.",
    )
    return table


def calls_in(windows: pd.DataFrame, classes: list[str], vote: Rule) -> dict[str, Calls]:
    """The calls at each level, for rows of `saved_windows`."""
    return pool(windows, windows[[f"p_{name}" for name in classes]].to_numpy(), vote, classes)


def saved_settings(folder: Path) -> Settings:
    require((folder / CONFIG).is_file(), f"{folder} holds no run to resume. Check the path.")
    return upgrades.upgraded_run_settings(folder, plain(OmegaConf.load(folder / CONFIG)))


def saved_overrides(folder: Path) -> list[str]:
    file = folder / OVERRIDES
    return yaml.safe_load(file.read_text("utf-8")) if file.is_file() else []
