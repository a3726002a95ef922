"""`init=`: fine-tuning another run's checkpoint."""

from omegaconf import OmegaConf

from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path
from emgdl.errors import require
from emgdl.settings import Settings, changed_keys, checked, plain
from emgdl.training.overrides import compose, key_of


def load_init(settings: Settings) -> Checkpoint | None:
    if not settings["init"]:
        return None
    trust = checked("trust", settings["trust"], bool)
    start = Checkpoint.load(checkpoint_path(str(settings["init"])), trust=trust)
    require(
        not start.member_models,
        f"The folds of init={settings['init']} chose different settings. Name one fold's folder, "
        "such as RUN/fold0.",
    )
    return start


def resolve_init(settings: Settings, overrides: list[str]) -> tuple[Settings, Checkpoint | None]:
    """The checkpoint, and the settings with its pipeline, model and decision, but for overrides."""
    start = load_init(settings)
    if start is None:
        return settings, None
    keys = [key_of(override).rpartition("@")[2] for override in overrides]
    chosen = _changed_by_experiment(settings, keys) if "experiment" in keys else set()
    inherited = {group: part for group, part in start.settings.items() if group not in chosen}
    if start.decision and not any(key.partition(".")[0] == "decision" for key in [*keys, *chosen]):
        # The target is inherited. The threshold belongs to the old weights, and is fitted again.
        target = {start.decision["measure"]: float(start.decision["target"])}
        inherited["decision"] = {name: target.get(name) for name in settings["decision"]}
    if "preprocess" in inherited and inherited["preprocess"]["bandwidth_hz"] is None:
        # Its own records needed no limit, but the new ones may.
        own = {"bandwidth_hz": settings["preprocess"]["bandwidth_hz"]}
        inherited["preprocess"] = inherited["preprocess"] | own
    merged, given = OmegaConf.create(settings | inherited), OmegaConf.create(settings)
    for override, key in zip(overrides, keys, strict=True):
        if key.partition(".")[0] not in inherited:
            continue
        if override.startswith("~"):
            parent, _, name = key.rpartition(".")
            OmegaConf.select(merged, parent, default={}).pop(name, None)
        else:
            OmegaConf.update(merged, key, OmegaConf.select(given, key), merge=False)
    return plain(merged), start


def _changed_by_experiment(settings: Settings, overridden: list[str]) -> set[str]:
    """The groups that differ from their defaults in more than the command line has set."""
    changed = changed_keys(compose([]), settings)
    prefixes = tuple(f"{key}." for key in overridden)
    return {key.partition(".")[0] for key in changed if not f"{key}.".startswith(prefixes)}
