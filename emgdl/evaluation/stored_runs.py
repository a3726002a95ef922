"""Finding finished runs, and telling what differs between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from omegaconf import OmegaConf

from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.run_files import (
    CONFIG,
    ERROR,
    HYDRA,
    METRICS,
    REPLACEMENT,
    Metrics,
    saved_metrics,
    saved_settings,
)
from emgdl.settings import Settings, flatten, plain

# The settings in which runs of one recipe may differ: by their whole key, and by its last part.
_REPEATS = ("seed", "split.seed", "loader.num_workers", "loader.pin_memory", "logger")
_DECIDE_TEST_DATA = ("data.", "test_data.", "split.", "perturb.", "preprocess.window_s")
_INCIDENTAL = ("root", "manifest", "resume", "overwrite")


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    metrics: Metrics
    settings: Settings  # flat
    choices: Settings  # the option taken from each config group, and every override

    @property
    def recipe(self) -> str:
        kept = {key: value for key, value in self.settings.items() if _is_of_the_recipe(key)}
        return repr(sorted(kept.items()))


def _is_of_the_recipe(key: str) -> bool:
    return not (key in _REPEATS or key.startswith("logger.") or key.endswith(_INCIDENTAL))


def find_runs(folders: Sequence[Path]) -> tuple[list[StoredRun], list[str]]:
    found: dict[Path, Path] = {}
    for folder in folders:
        configs = [c for c in folder.glob(f"**/{CONFIG}") if REPLACEMENT not in c.parts]
        configs.sort(key=lambda c: [p.zfill(9) if p.isdigit() else p for p in c.parts])  # 2, 10
        require(configs, f"{folder} holds no finished run. Name a run's folder, or a sweep's.")
        found |= {config.resolve(): config.parents[1] for config in configs}
    runs, failed = [], []
    for folder in found.values():
        if not (folder / METRICS).is_file():
            error = folder / ERROR
            cause = error.read_text("utf-8").strip() if error.is_file() else "It is unfinished."
            failed.append(f"{folder}: {cause}")
            continue
        try:
            runs.append(_load(folder))
        except (KeyError, TypeError, ValueError) as error:
            failed.append(f"{folder}: Its files are damaged ({error!r}).")
    require(runs, f"No run has a result. {' '.join(failed[:3])}")
    return runs, failed


def grouped(runs: list[StoredRun]) -> list[list[StoredRun]]:
    """The runs of each recipe, which differ only in their seed."""
    by_recipe: dict[tuple[str, str], list[StoredRun]] = {}
    for run in runs:
        by_recipe.setdefault((run.recipe, run.metrics["data"]["name"]), []).append(run)
    return [group for own in by_recipe.values() for group in _by_signals(own)]


def _by_signals(runs: list[StoredRun]) -> list[list[StoredRun]]:
    """Two laboratories' folders may have the same name. Earlier releases kept no digest."""
    by_digest: dict[str | None, list[StoredRun]] = {}
    for run in runs:
        by_digest.setdefault(run.metrics["data"].get("digest"), []).append(run)
    return [*by_digest.values()] if len(by_digest.keys() - {None}) > 1 else [runs]


def _load(folder: Path) -> StoredRun:
    metrics, hydra = saved_metrics(folder), folder / HYDRA
    choices = plain(OmegaConf.load(hydra).hydra.runtime.choices) if hydra.is_file() else {}
    given = dict(override.lstrip("+~").partition("=")[::2] for override in metrics["overrides"])
    return StoredRun(folder, metrics, dict(flatten(saved_settings(folder))), choices | given)


def check_same_data(groups: list[list[StoredRun]]) -> None:
    tested = {
        frozenset(
            (run.metrics["split"]["test_digest"], run.metrics["split"]["by"]) for run in group
        ): group
        for group in groups
    }
    if len(tested) > 1:
        raise EmgdlError(
            "These runs were tested on different data, so they cannot be ranked: "
            f"{_differences(list(tested.values()))}. "
            "Compare runs with the same data, split and seeds."
        )
    classes = {repr(group[0].metrics.get("classes")) for group in groups}
    require(len(classes) == 1, "These runs have different classes, so they cannot be ranked.")
    for group in groups:
        data = {(run.metrics["data"]["name"], run.metrics["data"]["records"]) for run in group}
        require(
            len(data) == 1,
            f"{listing(run.folder for run in group)} used different data. Compare them apart.",
        )


def _differences(groups: list[list[StoredRun]]) -> str:
    """Each group's folder, with the facts about its test data in which the groups differ."""
    facts = []
    for group in groups:
        metrics = group[0].metrics
        facts.append(
            {
                "data": metrics["data"]["name"],
                "split": metrics["split"]["by"],
                "seeds": str(sorted({run.metrics["split"]["seed"] for run in group})),
                "test records": metrics.get("record", {}).get("n"),
            }
            | {
                key: value
                for key, value in group[0].settings.items()
                if key.startswith(_DECIDE_TEST_DATA) and not key.endswith(("_target_", "split.by"))
            }
        )
    keys = dict.fromkeys(key for own in facts for key in own)
    differing = [key for key in keys if len({repr(own.get(key)) for own in facts}) > 1]
    if not differing:
        folders = listing((group[0].folder for group in groups), 4)
        return f"{folders} have the same settings, but other test signals, subjects or labels"
    kinds = [
        f"{group[0].folder} ({listing((f'{key}={own.get(key)}' for key in differing), 5)})"
        for group, own in zip(groups, facts, strict=True)
    ]
    return listing(kinds, 4)


def factors_of(groups: list[list[StoredRun]]) -> list[dict[str, str]]:
    """Name each group by the overrides in which the groups differ."""
    runs = [group[0] for group in groups]
    given = (
        override.lstrip("+~").partition("=")[0]
        for run in runs
        for override in run.metrics["overrides"]
    )
    keys = [key for key in dict.fromkeys(given) if _is_of_the_recipe(key)]
    values = {
        key: [str(run.choices.get(key, run.settings.get(key, "default"))) for run in runs]
        for key in keys
    }
    differing = {key: column for key, column in values.items() if len(set(column)) > 1}
    if len(set(zip(*differing.values(), strict=True))) < len(runs):
        differing["run"] = [str(run.folder) for run in runs]
    return [{key: column[k] for key, column in differing.items()} for k in range(len(runs))]
