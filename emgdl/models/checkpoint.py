"""The checkpoint format, which docs/checkpoints.md specifies: tensors and plain values only."""

import io
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import torch
from torch import nn

import emgdl
from emgdl import storage
from emgdl.data.datamodule import EmgDataModule
from emgdl.errors import EmgdlError, require
from emgdl.quality.screening import Reference
from emgdl.settings import Settings, locate

FORMAT, VERSION = "emgdl-checkpoint", 2
LIGHTNING_KEY = "emgdl"  # under which a file of Lightning's holds all but the weights
SETTINGS = ("preprocess", "denoise", "features", "select", "model", "vote")
SHIPPED = storage.bundled("checkpoints") / "model.ckpt"
_OWN_PACKAGES = ("emgdl.denoise", "emgdl.features", "emgdl.models")

Weights = dict[str, Any]  # a state dictionary


class TrainedOn(TypedDict):
    data: str
    simulated: bool
    subjects: int
    records: int


@dataclass(frozen=True)
class Checkpoint:
    settings: Settings  # those in SETTINGS
    classes: list[str]
    members: list[Weights]  # one model's, or one per fold
    trained_on: TrainedOn
    reference: Reference
    shape: Settings | None  # the fields of the model's Shape; format 1 has none

    @classmethod
    def describing(cls, data: EmgDataModule, rows: np.ndarray, model: Settings) -> "Checkpoint":
        """One without members, for the `model`, `select` and `vote` settings and these windows."""
        seen = data.index.windows.iloc[rows]
        trained_on = TrainedOn(
            data=data.cohort.name,
            simulated=data.selection.simulated,
            subjects=int(seen["subject"].nunique()),
            records=int(seen["record"].nunique()),
        )
        merged = model | data.pipeline.settings
        settings = {key: merged[key] for key in SETTINGS}
        reference = data.quality.reference(rows)
        return cls(settings, data.classes, [], trained_on, reference, dict(vars(data.shape)))

    def content(self) -> dict[str, Any]:
        header = {"format": FORMAT, "format_version": VERSION, "emgdl_version": emgdl.__version__}
        return header | vars(self)

    def save(self, path: Path) -> None:
        save_tensors(path, self.content())

    @classmethod
    def load(cls, path: Path, *, trust: bool = False) -> "Checkpoint":
        checkpoint = cls.read(path)
        if not trust:
            checkpoint.check_targets(path)
        return checkpoint

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """The file's content. Build nothing from it before `check_targets`."""
        require(path.is_file(), f"{path} does not exist. Name the model.ckpt of a finished run.")
        return cls.from_content(load_tensors(path), path)

    @classmethod
    def from_content(cls, content: Any, path: Path | str) -> "Checkpoint":
        try:
            if isinstance(content, dict) and LIGHTNING_KEY in content:
                content = content[LIGHTNING_KEY] | {"members": [content["state_dict"]]}
            require(
                isinstance(content, dict) and content.get("format") == FORMAT,
                f"{path} is not an emgdl checkpoint. Name the model.ckpt of a finished run.",
            )
            require(
                content["format_version"] <= VERSION,
                f"{path} has format version {content['format_version']}, and this emgdl reads up "
                f"to {VERSION}. Upgrade emgdl to use this newer checkpoint.",
            )
            if content["format_version"] == 1:
                content = content | {"shape": None}
            return cls(**{name: content[name] for name in cls.__dataclass_fields__})
        except (KeyError, TypeError) as error:
            raise damaged(path, error) from error

    def check_targets(self, path: Path) -> None:
        try:
            sets = self.settings["features"]
            parts = [self.settings["denoise"], self.settings["model"]]
            parts += [sets] if "_target_" in sets else sets.values()
            for part in parts:
                name = part["_target_"]
                own = name.rpartition(".")[0] in _OWN_PACKAGES and locate(name, str(path))
                require(
                    isinstance(own, type) and issubclass(own, nn.Module),
                    f"{path} would run {name}, which is not one of emgdl's own classes. If you "
                    "trust the file, pass --trust (in Python, trust=True).",
                )
        except (KeyError, TypeError, AttributeError) as error:
            raise damaged(path, error) from error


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


def damaged(path: Path | str, error: Exception) -> EmgdlError:
    return EmgdlError(
        f"{path} is damaged, or is not an emgdl checkpoint ({type(error).__name__}). "
        "Copy it again, or name the model.ckpt of a finished run."
    )
