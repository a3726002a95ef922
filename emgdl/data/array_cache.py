"""Float32 arrays on disk, named by what they were computed from, and read by memory map."""

import hashlib
import inspect
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock
from torch import Tensor

from emgdl.errors import EmgdlError
from emgdl.settings import INCOMPLETE, Settings, flatten, locate, targets_in
from emgdl.utils import storage

PACKAGE = Path(__file__).parents[1]
MAX_OPEN = 20_000  # Linux allows a process 65,530 memory maps


class ArrayCache:
    """A numbered array for each of `names`, in a folder that holds one computation's results."""

    def __init__(self, folder: Path, names: list[str], shapes: Sequence[tuple[int, ...]]) -> None:
        self.folder, self.names, self.shapes = folder, names, shapes
        self._open: dict[int, Tensor] = {}

    def __getitem__(self, i: int) -> Tensor:
        if i not in self._open:
            if len(self._open) == MAX_OPEN:
                self._open.clear()
            self._open[i] = self.read(i)
        return self._open[i]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open": {}}  # a worker process maps the files itself

    def read(self, i: int) -> Tensor:
        """The array, through a map that is not kept open."""
        size = math.prod(self.shapes[i])
        if not size:
            return torch.empty(self.shapes[i])
        path = str(self.folder / self.names[i])
        values = torch.from_file(path, shared=False, size=size, dtype=torch.float32)
        return values.view(self.shapes[i])

    def write(self, i: int, values: Tensor) -> None:
        storage.write(self.folder / self.names[i], values.float().cpu().numpy().tobytes())

    def missing(self, among: Sequence[int]) -> list[int]:
        """Those of these arrays that are not on disk, or are cut short."""
        missing = []
        for i in among:
            path = self.folder / self.names[i]
            stored = path.stat().st_size if path.is_file() else 0
            if stored != 4 * math.prod(self.shapes[i]):
                missing.append(i)
        return missing

    def lock(self, i: int) -> FileLock:
        """Held while an array is computed, so that parallel jobs do the work once."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EmgdlError(
                f"The cache {self.folder} cannot be created: {error.strerror}. "
                "Set EMGDL_CACHE to a folder that you can write to."
            ) from None
        return FileLock(self.folder / f".{self.names[i]}.lock", thread_local=False)


def computation_key(settings: Settings, sources: list[str]) -> str | None:
    """A name for what `settings` and the package's files in `sources` compute.

    It is None if they do not define it, as with a class from a notebook, which can change unseen.
    """
    if any(key.endswith(INCOMPLETE) for key, _ in flatten(settings)):
        return None
    files = []
    for pattern in sources:
        matches = sorted(PACKAGE.glob(pattern))
        assert matches, f"{pattern} names no source file, so its changes would go unnoticed"
        files += matches
    for target in targets_in(settings):
        if not target.startswith("emgdl."):  # a user's code changes often
            file = Path(getattr(inspect.getmodule(locate(target, "")), "__file__", None) or "")
            if not file.is_file():
                return None
            files.append(file)
    digest = hashlib.sha256(json.dumps(settings).encode())
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:24]
