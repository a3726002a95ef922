"""The weights that come with the package. Each has a description, checkpoints/NAME.yaml."""

import hashlib
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import yaml

from emgdl.utils.storage import bundled

DEFAULT_ALIAS = "shipped"


@dataclass(frozen=True)
class NamedWeights:
    name: str
    file: str
    sha256: str  # by which a copy of the file is recognised
    weights_digest: str  # by which its files of normal values are recognised
    release: str  # the version of emgdl that first shipped it
    description: str
    data: str
    caveat: str
    normals_kind: str
    default: bool = False

    @property
    def path(self) -> Path:
        return bundled("checkpoints") / self.file


@cache
def all_named_weights() -> dict[str, NamedWeights]:
    return {
        file.stem: NamedWeights(file.stem, **yaml.safe_load(file.read_text("utf-8")))
        for file in sorted(bundled("checkpoints").glob("*.yaml"))
    }


def default_weights() -> NamedWeights:
    return next(named for named in all_named_weights().values() if named.default)


def names() -> list[str]:
    return list(dict.fromkeys([DEFAULT_ALIAS, *all_named_weights()]))


def checkpoint_path(choice: str | os.PathLike[str] | None) -> Path:
    """The file that a path, a run folder or a name stands for. An existing path wins."""
    if choice is None:
        return default_weights().path
    path = Path(choice).expanduser()
    file = path / "model.ckpt" if path.is_dir() else path
    name = default_weights().name if os.fspath(choice) == DEFAULT_ALIAS else os.fspath(choice)
    if not file.exists() and name in all_named_weights():
        return all_named_weights()[name].path
    return file


def named_weights_in(path: Path) -> NamedWeights | None:
    """The named weights that this file holds, under whatever name it was copied to."""
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    return next((named for named in all_named_weights().values() if named.sha256 == digest), None)


def weights_for_normals(path: Path, kind: str, digest: str | None) -> NamedWeights | None:
    """The weights to use in place of the default, for normal values of an earlier default."""
    default = default_weights()
    if path.resolve() != default.path.resolve():
        return None
    earlier = (one for one in all_named_weights().values() if not one.default)
    return next(
        (
            one
            for one in earlier
            if one.normals_kind == kind and digest in (None, one.weights_digest)
        ),
        None,
    )
