"""Unpacking a cohort that lies in an archive, as it was downloaded."""

import errno
import hashlib
import shutil
import tarfile
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from emgdl.errors import OUT_OF_MEMORY, EmgdlError, is_out_of_memory, require
from emgdl.utils import storage

SUFFIXES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
DEPTH = 3  # archives within archives
VERSION = 2  # of the unpacking; folders of version 1 were not checked against their checksums


def unpacked(archive: Path) -> Path:
    """The folder in the cache that holds the archive's files. It is unpacked once."""
    facts = archive.resolve(), archive.stat().st_size, archive.stat().st_mtime_ns, VERSION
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
    folder.mkdir(parents=True, exist_ok=True)
    with archive.open("rb") as stream:
        is_zip = stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    try:
        (_unpack_zip if is_zip else _unpack_tar)(archive, folder)
    except EmgdlError:
        raise
    except Exception as error:  # each decompressor raises its own kinds
        if is_out_of_memory(error):
            raise EmgdlError(f"{archive.name} {OUT_OF_MEMORY}") from None
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise EmgdlError(
            f"{archive.name} is damaged or truncated, or is not a whole, plain ZIP or TAR archive. "
            "Download it again, or unpack it yourself and name the folder with data.root."
        ) from error
    inner = [file for file in sorted(folder.rglob("[!.]*")) if file.name.lower().endswith(SUFFIXES)]
    for file in inner if depth > 1 else []:
        if file.is_file():
            _unpack(file, file.with_name(f"{file.name}.files"), depth - 1)
            file.unlink()


def _unpack_zip(archive: Path, folder: Path) -> None:
    """zipfile verifies the checksums, and keeps every file inside `folder` whatever its name.

    `shutil.unpack_archive` would silently skip a file with two dots in a row in its name.
    """
    with zipfile.ZipFile(archive) as zipped:
        _check_space(archive, folder, sum(file.file_size for file in zipped.infolist()))
        zipped.extractall(folder)


def _unpack_tar(archive: Path, folder: Path) -> None:
    """Only plain files are written, and a link becomes a copy, so none leads out of `folder`."""
    with tarfile.open(archive) as tar:
        members = [member for member in tar if member.isfile() or member.issym() or member.islnk()]
        _check_end(tar)
        _check_space(archive, folder, sum(member.size for member in members))
        for member in members:
            target = (folder / member.name.lstrip("/")).resolve()
            try:
                source = tar.extractfile(member)
            except KeyError:  # a link to something that is not in the archive
                source = None
            if source is None or not target.is_relative_to(folder.resolve()):
                raise EmgdlError(
                    f"{archive.name} holds {member.name}, which leads outside it or links to a "
                    "folder. Pack it again with plain files only."
                )
            target.parent.mkdir(parents=True, exist_ok=True)
            with source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy)


def _check_end(tar: tarfile.TarFile) -> None:
    """tarfile takes a damaged header for the end, and stops before the compression's checksum."""
    stream = tar.fileobj
    assert stream
    stream.seek(tar.offset)
    padding = 0
    while chunk := stream.read(1 << 20):
        if chunk.strip(b"\0"):
            raise tarfile.ReadError("data follow the last readable header")
        padding += len(chunk)
    if padding < tarfile.BLOCKSIZE:
        raise tarfile.ReadError("the end marker is missing")


def _check_space(archive: Path, folder: Path, size: int) -> None:
    require(
        size < shutil.disk_usage(folder).free,
        f"{archive.name} unpacks to {size / 1e9:.1f} GB, more than is free in the cache. "
        "Free some space, or point EMGDL_CACHE elsewhere.",
    )
