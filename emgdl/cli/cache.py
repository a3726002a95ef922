"""`emgdl cache`."""

import re
import shutil
from pathlib import Path
from typing import Annotated

from typer import Option

from emgdl.utils import storage

# EMGDL_CACHE may name a folder with other things in it, so only what emgdl made is touched.
_COMPUTED = re.compile(r"[0-9a-f]{24}")
_UNPACKED = re.compile(r"[0-9a-f]{16}")
_UNFINISHED = re.compile(r"tmp[a-z0-9_]{8}")  # left by an unpacking that was killed


def show_or_clear(
    clear: Annotated[bool, Option("--clear", help="Remove what it holds.")] = False,
) -> None:
    """Show or clear the cache of cleaned signals."""
    home = storage.cache_folder()
    folders = [*_folders(home, _COMPUTED), *_folders(home / "archives", _UNPACKED)]
    folders += [
        folder
        for folder in _folders(home / "archives", _UNFINISHED)
        if all(entry.name == "files" for entry in folder.iterdir())
    ]
    sizes = [file.stat().st_size for f in folders for file in f.rglob("*") if file.is_file()]
    content = f"{sum(sizes) / 1e6:,.1f} MB in {len(sizes):,} files"
    if clear:
        for folder in folders:
            shutil.rmtree(folder)
        print(f"Removed {content} from {home}.")
    elif sizes:
        print(f"{home} holds {content}: signals and features of the recordings trained on.")
        print("Remove them with `emgdl cache --clear`, while no run is going on.")
    else:
        print(f"{home} is empty.")


def _folders(home: Path, names: re.Pattern[str]) -> list[Path]:
    return [
        p for p in home.glob("*") if names.fullmatch(p.name) and p.is_dir() and not p.is_symlink()
    ]
