"""Reading the files of a run folder, whichever release wrote them."""

import json
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import yaml
from omegaconf import OmegaConf

from emgdl.errors import require
from emgdl.settings import Settings, plain

RUN_FORMAT = 2
CONFIG, OVERRIDES, HYDRA = ".hydra/config.yaml", ".hydra/overrides.yaml", ".hydra/hydra.yaml"
METRICS, ERROR = "metrics.json", "error.txt"

# The settings that format 1 lacks, with the values that do what it did.
_ADDED_IN_FORMAT_2 = {
    "callbacks": {},
    "logger": {
        "tensorboard": {
            "_target_": "lightning.pytorch.loggers.TensorBoardLogger",
            "name": "",
            "version": "",
            "default_hp_metric": False,
        }
    },
    "loader": {"num_workers": 0, "pin_memory": False},
    "split": {"shared_val": False},
    "perturb": {"colour": "white", "part": "all"},
    "copies": {"count": 0},
    "allow_overlap": True,
    "trust": False,
}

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
    device: NotRequired[str]  # format 1 has none
    versions: dict[str, str]


def saved_metrics(folder: Path) -> Metrics:
    metrics = json.loads((folder / METRICS).read_text("utf-8"))
    require(
        metrics["format_version"] <= RUN_FORMAT, f"{folder} was written by a newer emgdl. Upgrade."
    )
    return metrics


def saved_settings(folder: Path) -> Settings:
    require((folder / CONFIG).is_file(), f"{folder} holds no run to resume. Check the path.")
    settings = OmegaConf.load(folder / CONFIG)
    if not is_format_1(folder):
        return plain(settings)
    migrated = plain(OmegaConf.merge(_ADDED_IN_FORMAT_2, settings))
    for key in ("data", "test_data"):
        _keep_records_whole(migrated[key])
    return migrated


def saved_overrides(folder: Path) -> list[str]:
    file = folder / OVERRIDES
    return yaml.safe_load(file.read_text("utf-8")) if file.is_file() else []


def is_format_1(folder: Path) -> bool:
    file = folder / CONFIG
    return file.is_file() and OmegaConf.select(OmegaConf.load(file), "loader.num_workers") is None


def _keep_records_whole(cohort: Settings) -> None:
    if cohort.get("_target_") == "emgdl.data.Emgdb":
        cohort["repeats"] = True
    if cohort.get("_target_") == "emgdl.data.Folder":
        cohort["stretches"] = False
    for part in cohort.get("cohorts", {}).values():
        _keep_records_whole(part)
