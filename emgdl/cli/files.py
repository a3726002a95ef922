"""Going through the recordings that a command was given."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from emgdl.cli.exits import complain
from emgdl.errors import OUT_OF_MEMORY, EmgdlError, is_out_of_memory, listing, require
from emgdl.io import recordings_in
from emgdl.recording import Recording
from emgdl.utils import storage
from emgdl.utils.progress import track

T = TypeVar("T")


def expanded(paths: Sequence[str | Path]) -> list[str]:
    """The files as they were typed, and in place of a folder the recordings below it."""
    files = []
    for path in paths:
        folder = Path(path).expanduser()
        if not folder.is_dir():
            files.append(str(path))
            continue
        found, others = recordings_in(folder)
        recordings = [str(file) for file in found if file.name != "manifest.csv"]
        require(recordings, f"{path} holds no recordings. Name a folder that does.")
        if others:
            complain(f"These are not recordings, and were left out: {listing(others)}.")
        files += recordings
    return files


def results_of(job: Callable[[str], T], files: list[str], doing: str) -> Iterator[tuple[str, T]]:
    """Each file with what `job` gives for it. A bad file is named, and the rest go on."""
    for file in track(files, doing) if len(files) > 1 else files:
        try:
            yield file, job(file)
        except EmgdlError as error:
            complain(error)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            complain(f"{file} {OUT_OF_MEMORY}")


def results_together(
    job: Callable[[list[Recording]], list[T]], group: list[tuple[str, Recording]]
) -> Iterator[tuple[str, T]]:
    """Like `results_of`, with one call for all. If that fails, each is tried alone."""
    try:
        results = job([recording for _, recording in group])
    except Exception as error:
        if not (isinstance(error, EmgdlError) or is_out_of_memory(error)):
            raise
        recordings = dict(group)
        for file, _ in group:
            yield from results_of(lambda name: job([recordings[name]])[0], [file], "")
    else:
        yield from zip((file for file, _ in group), results, strict=True)


def write_output(path: Path, content: str) -> None:
    storage.write(path, content)
    complain(f"Wrote {path}")  # not among the results, which may be piped


def check_not_among(output: Path | None, files: list[str]) -> None:
    require(
        not output or output.resolve() not in [Path(file).expanduser().resolve() for file in files],
        f"-o {output} is one of the recordings. Choose another name, outside their folder.",
    )
