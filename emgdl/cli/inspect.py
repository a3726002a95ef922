"""`emgdl inspect`."""

from pathlib import Path

import torch

from emgdl.cli.files import expanded, results_of
from emgdl.errors import listing
from emgdl.io import ReadOptions, read
from emgdl.io.channel import numbered
from emgdl.quality.artefacts import warnings_on
from emgdl.quality.measures import assess, describe
from emgdl.recording import Recording
from emgdl.recording.details import DETAILS
from emgdl.reports.tables import aligned
from emgdl.utils import storage

MOST_DRAWN = 12


def inspect(paths: list[Path], options: ReadOptions, plot: Path | None, overwrite: bool) -> bool:
    """Describe each recording, going on past bad ones. Return whether all could be read."""
    if plot:  # it needs Matplotlib, which is slow to import
        from emgdl.reports.style import check_picture, save_picture
        from emgdl.reports.traces import overview

        check_picture(plot)
    storage.check_outputs(plot, overwrite=overwrite)
    files, options = expanded(paths), options._replace(block=options.block or 0)
    rows, notes, drawn = [], [], list[Recording]()
    for file, recording in results_of(lambda file: read(file, *options), files, "Reading"):
        rows.append(_facts(recording, options.gain))
        notes += [f"{file}: {note}" for note in [*_blocks(recording), *warnings_on(recording)]]
        if plot and len(drawn) < MOST_DRAWN:
            drawn.append(recording)
    unknown = [name for name in DETAILS if not any(row[name] for row in rows)]
    rows = [{name: row[name] for name in row if name not in unknown} for row in rows]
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


def _blocks(recording: Recording) -> list[str]:
    source = recording.source
    if not source or len(source.blocks) < 2:
        return []
    return [
        f"It has {len(source.blocks)} blocks: {numbered(source.blocks)}. "
        f"Block {source.block} is shown. Pick one with --block, "
        "or join consecutive sweeps with --block all."
    ]


def _facts(recording: Recording, gain: float | None) -> dict[str, str]:
    source = recording.source
    assert source
    names = [name or f"channel {k}" for k, name in enumerate(source.channels)]
    others = f" (of {listing(names)})" if len(names) > 1 else ""
    return {
        "file": recording.name,
        "format": source.format,
        "rate": f"{recording.fs:g} Hz",
        "unit": f"{source.unit}, gain {gain:g}" if gain else source.unit,
        "length": f"{recording.duration_s:.2f} s",
        "channel": names[source.channel] + others,
        **{name: str(recording.details.get(name, "")) for name in DETAILS},
        **describe(assess(torch.from_numpy(recording.signal), recording.fs)),
    }
