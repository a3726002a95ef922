"""Float32 arrays on disk, named by what they were computed from, and read by memory map."""

import hashlib
import inspect
import json
from pathlib import Path

import torch
from filelock import FileLock
from torch import Tensor

from emgdl import storage
from emgdl.errors import EmgdlError
from emgdl.settings import flatten, locate

PACKAGE = Path(__file__).parents[1]


class Cache:
    """The results of one computation, which `settings` and the code in `sources` define."""

    def __init__(self, settings: dict[str, object], sources: list[str]) -> None:
        digest = hashlib.sha256(json.dumps(settings).encode())
        files = [file for pattern in sources for file in sorted(PACKAGE.glob(pattern))]
        for key, target in flatten(settings):
            if key.endswith("_target_") and not target.startswith("emgdl."):
                module = inspect.getmodule(locate(target, key))  # a user's code changes often
                files.append(Path(getattr(module, "__file__", None) or __file__))
        for file in files:
            digest.update(file.read_bytes())
        self.key = digest.hexdigest()[:24]
        self.folder = storage.cache_folder() / self.key

    def lock(self) -> FileLock:
        """Held while filling the cache, so that parallel jobs do the work once."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EmgdlError(
                f"The cache {self.folder} cannot be created: {error.strerror}. "
                "Set EMGDL_CACHE to a folder that you can write to."
            ) from None
        return FileLock(self.folder / ".lock")

    def has(self, name: str, size: int) -> bool:
        path = self.folder / name
        return path.is_file() and path.stat().st_size == 4 * size

    def get(self, name: str, size: int) -> Tensor:
        return torch.from_file(
            str(self.folder / name), shared=False, size=size, dtype=torch.float32
        )

    def put(self, name: str, values: Tensor) -> None:
        storage.write(self.folder / name, values.float().cpu().numpy().tobytes())
