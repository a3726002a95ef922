"""The checkpoint format, which docs/checkpoints.md specifies: tensors and plain values only."""

import io
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

import emgdl
from emgdl import storage
from emgdl.errors import EmgdlError, require
from emgdl.settings import Settings, locate

FORMAT, VERSION = "emgdl-checkpoint", 1
SETTINGS = ("preprocess", "denoise", "features", "select", "model", "vote")
SHIPPED = storage.bundled("checkpoints") / "model.ckpt"
_OWN_PACKAGES = ("emgdl.denoise", "emgdl.features", "emgdl.models")


@dataclass
class Checkpoint:
    settings: Settings  # those in SETTINGS
    classes: list[str]
    members: list[dict[str, Tensor]]  # one model's weights, or one per fold
    trained_on: dict[str, Any]
    reference: dict[str, Any]  # what the training signals were like

    def save(self, path: Path) -> None:
        header = {"format": FORMAT, "format_version": VERSION, "emgdl_version": emgdl.__version__}
        save_tensors(path, header | vars(self))

    @classmethod
    def load(cls, path: Path, *, trust: bool = False) -> "Checkpoint":
        require(path.is_file(), f"{path} does not exist. Name the model.ckpt of a finished run.")
        content = load_tensors(path)
        require(
            isinstance(content, dict) and content.get("format") == FORMAT,
            f"{path} is not an emgdl checkpoint. Name the model.ckpt of a finished run.",
        )
        try:
            require(
                content["format_version"] <= VERSION,
                f"{path} has format version {content['format_version']}, and this emgdl reads up "
                f"to {VERSION}. Upgrade emgdl to use this newer checkpoint.",
            )
            checkpoint = cls(**{name: content[name] for name in cls.__dataclass_fields__})
            if not trust:
                checkpoint._check_targets(path)
        except (KeyError, TypeError, AttributeError) as error:
            raise damaged(path, error) from error
        return checkpoint

    def _check_targets(self, path: Path) -> None:
        sets = self.settings["features"]
        parts = [self.settings["denoise"], self.settings["model"]]
        for part in parts + ([sets] if "_target_" in sets else list(sets.values())):
            name = part["_target_"]
            own = name.rpartition(".")[0] in _OWN_PACKAGES and locate(name, str(path))
            require(
                isinstance(own, type) and issubclass(own, nn.Module),
                f"{path} would run {name}, which is not one of emgdl's own classes. If you trust "
                "the file, pass --trust (in Python, trust=True).",
            )


def checkpoint_path(name: str | os.PathLike[str] | None) -> Path:
    """A checkpoint, the one in a run folder, or for None or "shipped", the shipped model."""
    if name in (None, "shipped"):
        return SHIPPED
    path = Path(name or "").expanduser()
    return path / "model.ckpt" if path.is_dir() else path


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()  # torch reports a full disk obscurely
    torch.save(content, buffer)
    storage.write(path, buffer.getvalue())


def load_tensors(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:  # torch.load does not verify the checksums
            if broken := archive.testzip():
                raise zipfile.BadZipFile(broken)
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise damaged(path, error) from error


def damaged(path: Path, error: Exception) -> EmgdlError:
    return EmgdlError(
        f"{path} is damaged, or is not an emgdl checkpoint ({type(error).__name__}). "
        "Copy it again, or name the model.ckpt of a finished run."
    )
