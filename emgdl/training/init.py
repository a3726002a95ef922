"""`init=`: fine-tuning another run's checkpoint."""

import numpy as np
from omegaconf import OmegaConf

from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path
from emgdl.data.index import WindowIndex
from emgdl.data.splits import TEST
from emgdl.denoise.contract import people_seen_by
from emgdl.errors import listing, require
from emgdl.pipeline import SignalPipeline
from emgdl.settings import Settings, checked, flatten, plain
from emgdl.training.overrides import compose

CANNOT_CHECK = (
    "The init checkpoint, or one that it came from, keeps no digests of its training records. "
    "It cannot be checked that the test part is new to it."
)
DENOISER_HAS_SEEN = (
    "The denoiser was trained on {} of the people who are tested, though not on their labels, so "
    "the result may be optimistic. To avoid that, train it without them."
)


def load_init(settings: Settings) -> Checkpoint | None:
    if not settings["init"]:
        return None
    trust = checked("trust", settings["trust"], bool)
    return Checkpoint.load(checkpoint_path(str(settings["init"])), trust=trust)


def resolve_init(settings: Settings, overrides: list[str]) -> tuple[Settings, Checkpoint | None]:
    """The checkpoint, and the settings with its pipeline and model, except for overrides."""
    start = load_init(settings)
    if start is None:
        return settings, None
    keys = [override.lstrip("+~").partition("=")[0].rpartition("@")[2] for override in overrides]
    chosen = _changed_by_experiment(settings, keys) if "experiment" in keys else set()
    inherited = {group: part for group, part in start.settings.items() if group not in chosen}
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


def overlap_warnings(init: Checkpoint, index: WindowIndex, settings: Settings) -> list[str]:
    """Refuse a test part that the checkpoint has seen. Return the result's warnings."""
    warnings = [] if init.seen["complete"] else [CANNOT_CHECK]
    tested = np.flatnonzero((index.parts == TEST).any(axis=0))
    if seen := index.already_seen(init.seen, tested):
        fact = f"init={settings['init']} was trained on {listing(seen, 5)}, which this run tests"
        require(
            checked("allow_overlap", settings["allow_overlap"], bool),
            f"{fact}, so its result would leak. Use other data, or add allow_overlap=true.",
        )
        warnings.append(f"{fact}. The result leaks, and does not hold for new patients.")
    return warnings


def denoiser_overlap(pipeline: SignalPipeline, index: WindowIndex) -> list[str]:
    """A trained denoiser has seen no labels, so a test on its people is reported, not refused."""
    seen = people_seen_by(pipeline.denoiser)
    tested = np.flatnonzero((index.parts == TEST).any(axis=0))
    if not (seen and (people := index.already_seen(seen, tested))):
        return []
    return [DENOISER_HAS_SEEN.format(len(people))]


def _changed_by_experiment(settings: Settings, overridden: list[str]) -> set[str]:
    """The groups that differ from their defaults in more than the command line has set."""
    default = dict(flatten(compose([])))
    now = dict(flatten(settings))
    changed = {key for key in default.keys() | now.keys() if default.get(key) != now.get(key)}
    prefixes = tuple(f"{key}." for key in overridden)
    return {key.partition(".")[0] for key in changed if not f"{key}.".startswith(prefixes)}
