"""What TensorBoard calls a job and its settings. No path appears, as one may name a patient."""

import re
from pathlib import Path
from typing import Any

import yaml

from emgdl.evaluation.run_files import HYDRA
from emgdl.recording.details import DETAILS
from emgdl.settings import Settings, flatten

MOST_NAME_LENGTH = 72
HIDDEN = "..."
_FIRST = ("experiment", "data", "model", "denoise", "features", "split", "seed")
_PATH_KEY = re.compile(r"(^|[._])(root|dir|dirpath|path|file|folder|manifest|init|weights|rest)$")
_COHORT_KEY = re.compile(r"(test_)?data\.")
_PLAIN_COHORT_KEYS = {*DETAILS, "classes", "unit", "block", "_target_"}


def hydra_of(file: Path) -> Settings:
    """Hydra's own part of a file that it or a run has saved."""
    content = yaml.safe_load(file.read_text("utf-8")) if file.is_file() else None
    return (content or {}).get("hydra") or {}


def shown_settings(settings: Settings) -> dict[str, Any]:
    """The flattened settings, without paths or any free text about a cohort."""
    return {key: HIDDEN if _is_private(key, value) else value for key, value in flatten(settings)}


def _is_private(key: str, value: Any) -> bool:
    if isinstance(value, list):
        return any(_is_private(key, item) for item in value)
    if isinstance(value, dict):
        return any(_is_private(*item) for item in flatten(value, f"{key}."))
    if value is None or (key, value) == ("init", "shipped"):
        return False
    is_free = _COHORT_KEY.match(key) and key.rpartition(".")[2] not in _PLAIN_COHORT_KEYS
    if _PATH_KEY.search(key) or (is_free and ".where." in key):
        return True
    is_path = re.search(r"[/\\]", str(value)) and not key.endswith(".monitor")
    return isinstance(value, str) and bool(is_free or is_path)


def overridden(settings: Settings, overrides: list[str]) -> dict[str, Any]:
    """The value of each overridden setting, and the option of each overridden group."""
    shown = shown_settings(settings)
    changes = {}
    for override in overrides:
        key, _, value = override.lstrip("+~").partition("=")
        is_group = "@" in key or isinstance(settings.get(key), dict) or key == "experiment"
        if override.startswith("~"):
            changes[key] = "removed"
        elif is_group and re.fullmatch(r"[\w\[\], -]+", value):
            changes[key] = re.sub(r"[\[\] ]", "", value).replace(",", "+")
        else:
            changes |= {k: v for k, v in shown.items() if f"{k}.".startswith(f"{key}.")}
    return changes


def job_name(settings: Settings, overrides: list[str], sweep_overrides: list[str]) -> str:
    """A folder's name, such as "model=rf,denoise=gcd". What a sweep varies comes first."""

    def rank(override: str) -> tuple[bool, bool]:
        return override in sweep_overrides, override.partition("=")[0] not in _FIRST

    name = ""
    for key, value in overridden(settings, sorted(overrides, key=rank)).items():
        text = re.sub(r"[^\w.+-]+", "_", as_text(value).replace(", ", "+"), flags=re.ASCII)
        part = re.sub(r"[^\w.@]+", "_", key, flags=re.ASCII)
        part += f"={text[:32].strip('_.') or 'set'}"
        if name and len(name) + len(part) >= MOST_NAME_LENGTH:
            return f"{name},etc"
        name = f"{name},{part}" if name else part[-MOST_NAME_LENGTH:]
    return name or "defaults"


def as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)


def option_names(folder: Path, settings: Settings, overrides: list[str]) -> dict[str, str]:
    """The job's data, model, denoiser and features, as one names them on the command line."""
    choices = hydra_of(folder / HYDRA).get("runtime", {}).get("choices", {})
    given = overridden(settings, overrides)

    def option(group: str, key: str) -> str:
        if settings["init"] and group in ("model", "denoise") and group not in given:
            return "from init"
        target = str(settings[key].get("_target_", "none")).rpartition(".")[2]
        return str(given.get(group) or choices.get(group) or target)

    data = option("data", "data")
    if settings["test_data"]:
        data += f", tested on {option('data@test_data', 'test_data')}"
    return {
        "data": data,
        "model": option("model", "model"),
        "denoise": option("denoise", "denoise"),
        "features": given.get("features") or "+".join(settings["features"] or ["none"]),
    }


def config_folders(folder: Path) -> list[str]:
    """The addresses of the user's own config folders, in the run that is in `folder`."""
    sources = hydra_of(folder / HYDRA).get("runtime", {}).get("config_sources", [])
    own = [source for source in sources if "command-line" in source["provider"]]
    return [f"{source['schema']}://{source['path']}" for source in own]
