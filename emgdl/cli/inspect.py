"""`emgdl inspect`."""

from pathlib import Path

import torch

from emgdl import storage
from emgdl.cli.exits import complain
from emgdl.errors import EmgdlError, listing, require
from emgdl.io import ReadOptions, read, recordings_in
from emgdl.progress import track
from emgdl.quality.measures import assess, describe
from emgdl.recording import Recording
from emgdl.reports.style import check_picture, save_picture
from emgdl.reports.tables import aligned
from emgdl.reports.traces import overview

MOST_DRAWN = 12


def inspect(paths: list[Path], options: ReadOptions, plot: Path | None, overwrite: bool) -> bool:
    """Describe each recording, going on past bad ones. Return whether all could be read."""
    check_picture(plot)
    storage.check_outputs(plot, overwrite=overwrite)
    files = [file for path in paths for file in _files(path)]
    rows, notes, drawn = [], [], list[Recording]()
    for file in track(files, "Reading"):
        try:
            recording = read(file, *options)
        except EmgdlError as error:
            complain(error)
            continue
        rows.append(_facts(recording))
        notes += [f"{file}: {warning}" for warning in recording.warnings]
        if plot and len(drawn) < MOST_DRAWN:
            drawn.append(recording)
    if len(files) > 1 and rows:
        print(aligned([list(rows[0]), *(list(row.values()) for row in rows)]))
        notes.append(f"{len(rows)} of {len(files)} files were read.")
    elif rows:
        print(aligned([list(fact) for fact in rows[0].items()]))
    if plot and drawn:
        save_picture(overview(drawn), plot)
        notes.append(f"{plot} shows {len(drawn)} of them." if len(files) > 1 else f"Wrote {plot}.")
    if notes:
        print("", *notes, sep="\n")
    return len(rows) == len(files)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in recordings_in(path)[0] if file.name != "manifest.csv"]
    require(files, f"{path} holds no recordings. Name a folder that does.")
    return files


def _facts(recording: Recording) -> dict[str, str]:
    source = recording.source
    assert source
    names = [name or f"channel {k}" for k, name in enumerate(source.channels)]
    others = f" (of {listing(names)})" if len(names) > 1 else ""
    return {
        "file": recording.name,
        "format": source.format,
        "rate": f"{recording.fs:g} Hz",
        "unit": source.unit,
        "length": f"{recording.duration_s:.2f} s",
        "channel": names[source.channel] + others,
        **describe(assess(torch.from_numpy(recording.signal), recording.fs)),
    }
