"""Where files live, and writing them whole or not at all."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from emgdl.errors import EmgdlError, require


def cache_folder() -> Path:
    return Path(os.environ.get("EMGDL_CACHE") or user_cache_path("emgdl") / "signals")


def data_folder(cohort: str, root: Path | None) -> Path:
    base = Path(os.environ.get("EMGDL_DATA") or user_cache_path("emgdl") / "data")
    return (root or base / cohort).expanduser()


def bundled(name: str) -> Path:
    """A folder that lies inside the installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def check_outputs(*paths: Path | None, overwrite: bool) -> None:
    for path in filter(None, paths):
        require(not path.is_dir(), f"{path} is a folder. Name a file in it.")
        require(
            overwrite or not path.exists(),
            f"{path} exists already. Choose another name, or pass --overwrite to replace it.",
        )


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is written."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise EmgdlError(
            f"{path} could not be written: {error.strerror or error}. "
            "Free some space, or choose a folder that you can write to."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write(path: Path, content: str | bytes) -> None:
    write_all({path: content})


def write_all(files: Mapping[Path, str | bytes]) -> None:
    """No file is replaced until all have been written."""
    with ExitStack() as stack:
        for path, content in files.items():
            data = content.encode(errors="replace") if isinstance(content, str) else content
            stack.enter_context(atomic(path)).write_bytes(data)


def write_json(path: Path, content: object) -> None:
    write(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
