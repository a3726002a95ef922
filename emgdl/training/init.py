"""`init=`: going on from another run's checkpoint."""

from omegaconf import OmegaConf

from emgdl.models.checkpoint import Checkpoint, checkpoint_path
from emgdl.settings import Settings, plain


def resolve_init(settings: Settings, overrides: list[str]) -> tuple[Settings, Checkpoint | None]:
    """The checkpoint, and the settings with its pipeline and model, bar what overrides change."""
    if not settings["init"]:
        return settings, None
    start = Checkpoint.load(checkpoint_path(str(settings["init"])))
    merged, given = OmegaConf.create(settings | start.settings), OmegaConf.create(settings)
    for override in overrides:
        key = override.lstrip("+").partition("=")[0]
        if key.partition(".")[0] in start.settings:
            OmegaConf.update(merged, key, OmegaConf.select(given, key), merge=False)
    return plain(merged), start
