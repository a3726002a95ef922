"""The file that `task=denoise` writes, which docs/checkpoints.md specifies."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import emgdl
from emgdl.errors import EmgdlError, require
from emgdl.settings import Settings
from emgdl.trust import check_targets
from emgdl.utils.storage import bundled
from emgdl.utils.tensor_files import load_tensors, save_tensors

FORMAT = "emgdl-denoiser"
FORMAT_VERSION = 1
NAMES = ("shipped", "gcd_net")  # of the package's weights
REMEDY = "Name the folder or the model.ckpt of a finished run of task=denoise."


@dataclass(frozen=True)
class DenoiserWeights:
    recipe: Settings  # the settings of its `network`, those of `gcd`, and the rate `fs` in training
    weights: dict[str, Any]  # the network's state dictionary
    seen: Any  # digests of the people whom it was trained on, as in a classifier's checkpoint
    trained_on: Settings
    emgdl_version: str = emgdl.__version__

    def save(self, path: Path) -> None:
        save_tensors(path, {"format": FORMAT, "format_version": FORMAT_VERSION} | vars(self))

    @classmethod
    def load(cls, choice: str | os.PathLike[str] | None, *, trust: bool = False) -> Self:
        path = weights_path(choice)
        require(path.is_file(), f"The denoiser's weights {path} do not exist. {REMEDY}")
        try:
            content = load_tensors(path)
        except EmgdlError:
            raise EmgdlError(f"{path} is damaged, or holds no denoiser. {REMEDY}") from None
        require(
            isinstance(content, dict) and content.get("format") == FORMAT,
            f"{path} holds no denoiser. {REMEDY}",
        )
        require(
            content.get("format_version") == FORMAT_VERSION,
            f"{path} has format version {content.get('format_version')}, and this emgdl reads up "
            f"to {FORMAT_VERSION}. Upgrade emgdl to use it.",
        )
        recipe = content.get("recipe")
        require(
            content.keys() >= cls.__dataclass_fields__.keys()
            and isinstance(recipe, dict)
            and recipe.keys() >= {"network", "gcd", "fs"},
            f"{path} is damaged. Copy it again.",
        )
        if not trust:
            check_targets(recipe, path)
        return cls(**{name: content[name] for name in cls.__dataclass_fields__})


def weights_path(choice: str | os.PathLike[str] | None) -> Path:
    """The file that a path, a run folder or a name stands for. An existing path comes first."""
    path = Path(choice or "").expanduser()
    file = path / "model.ckpt" if path.is_dir() else path
    if choice is None or (os.fspath(choice) in NAMES and not file.exists()):
        return bundled("checkpoints") / "gcd_net.ckpt"
    return file
