"""The checkpoint format, which docs/checkpoints.md specifies: tensors and plain values only."""

import io
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import torch

import emgdl
from emgdl import storage
from emgdl.cohorts.digests import Seen, seen_in, unknown
from emgdl.data.datamodule import EmgDataModule
from emgdl.errors import EmgdlError, require
from emgdl.models.trust import check_targets
from emgdl.quality.screening import Reference
from emgdl.settings import Settings

FORMAT, VERSION = "emgdl-checkpoint", 2
LIGHTNING_KEY = "emgdl"  # under which a file of Lightning's holds all but the weights
SETTINGS = ("preprocess", "denoise", "features", "select", "model", "vote")
SHIPPED = storage.bundled("checkpoints") / "model.ckpt"
_REAL_COHORTS = {"emgdb", "emglab", "mendeley"}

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
    seen: Seen

    @classmethod
    def describing(
        cls, data: EmgDataModule, rows: np.ndarray, model: Settings, ancestor: "Checkpoint | None"
    ) -> "Checkpoint":
        """One without members, for the `model`, `select` and `vote` settings and these windows."""
        windows = data.index.windows.iloc[rows]
        trained_on = TrainedOn(
            data=data.cohort.name,
            simulated=data.cohort.simulated,
            subjects=int(windows["subject"].nunique()),
            records=int(windows["record"].nunique()),
        )
        merged = model | data.pipeline.settings
        settings = {key: merged[key] for key in SETTINGS}
        reference = data.quality.reference(rows)
        seen = seen_in(data.index.records_of(rows), ancestor.seen if ancestor else None)
        return cls(settings, data.classes, [], trained_on, reference, dict(vars(data.shape)), seen)

    def content(self) -> dict[str, Any]:
        header = {"format": FORMAT, "format_version": VERSION, "emgdl_version": emgdl.__version__}
        return header | vars(self)

    def save(self, path: Path) -> None:
        save_tensors(path, self.content())

    @classmethod
    def load(cls, path: Path, *, trust: bool = False) -> "Checkpoint":
        checkpoint = cls.read(path)
        if not trust:
            check_targets(checkpoint.settings, path)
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
                content = _from_format_1(content)
            return cls(**{name: content[name] for name in cls.__dataclass_fields__})
        except (KeyError, TypeError) as error:
            raise damaged(path, error) from error


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    trained_on = content["trained_on"]
    # Format 1 also counted a simulated test cohort.
    if set(str(trained_on["data"]).split(" + ")) <= _REAL_COHORTS:
        trained_on = trained_on | {"simulated": False}
    settings = content["settings"]
    settings = settings | {"preprocess": settings["preprocess"] | {"upright": False}}
    added = {"shape": None, "seen": unknown()}
    return content | added | {"settings": settings, "trained_on": trained_on}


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
