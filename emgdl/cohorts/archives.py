"""Unpacking a cohort that lies in an archive, as it was downloaded."""

import hashlib
import shutil
import tarfile
import zipfile
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from emgdl import storage
from emgdl.errors import EmgdlError, require

SUFFIXES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
DEPTH = 3  # archives within archives


def unpacked(archive: Path) -> Path:
    """The folder in the cache that holds the archive's files. It is unpacked once."""
    facts = archive.resolve(), archive.stat().st_size, archive.stat().st_mtime_ns
    home = storage.cache_folder() / "archives"
    folder = home / hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
    home.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            with TemporaryDirectory(dir=home) as scratch:
                _unpack(archive, Path(scratch, "files"), DEPTH)
                Path(scratch, "files").rename(folder)
    return folder


def _unpack(archive: Path, folder: Path, depth: int) -> None:
    """Both libraries keep every file inside `folder`, whatever its name."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        if zipfile.is_zipfile(archive) and not tarfile.is_tarfile(archive):
            with zipfile.ZipFile(archive) as zipped:
                _check_space(archive, folder, sum(file.file_size for file in zipped.infolist()))
                zipped.extractall(folder)
        else:
            with tarfile.open(archive) as tar:
                _check_space(archive, folder, sum(file.size for file in tar))
                tar.extractall(folder, filter="data")
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError):
        raise EmgdlError(
            f"{archive.name} is not a whole, plain ZIP or TAR archive. Download it again, or "
            "unpack it yourself and name the folder with data.root."
        ) from None
    inner = [file for file in sorted(folder.rglob("[!.]*")) if file.name.lower().endswith(SUFFIXES)]
    for file in inner if depth > 1 else []:
        if file.is_file():
            _unpack(file, file.with_name(f"{file.name}.files"), depth - 1)
            file.unlink()


def _check_space(archive: Path, folder: Path, size: int) -> None:
    require(
        size < shutil.disk_usage(folder).free,
        f"{archive.name} unpacks to {size / 1e9:.1f} GB, more than is free in the cache. "
        "Free some space, or point EMGDL_CACHE elsewhere.",
    )
