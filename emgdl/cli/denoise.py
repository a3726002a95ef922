"""`emgdl denoise`."""

from dataclasses import replace
from pathlib import Path

import torch
from omegaconf import OmegaConf

from emgdl import storage
from emgdl.cli.exits import complain
from emgdl.denoise import denoiser
from emgdl.errors import require
from emgdl.evaluation.style import check_picture, save_picture
from emgdl.evaluation.traces import before_and_after
from emgdl.io.write import files_of, write
from emgdl.recording import Recording
from emgdl.settings import plain


def clean_file(
    recording: Recording,
    method: str,
    options: list[str],
    output: Path,
    plot: Path | None,
    overwrite: bool,
) -> None:
    check_picture(plot)
    require(
        all("=" in option for option in options), "--set takes KEY=VALUE, e.g. --set rule=bayes."
    )
    files = files_of(output)
    if not overwrite:
        storage.refuse_existing(*files, plot)
    for warning in recording.warnings:
        complain(f"{recording.name}: {warning}")
    module = denoiser(method, recording.fs, **plain(OmegaConf.from_dotlist(options)))
    cleaned = replace(recording, signal=module(torch.from_numpy(recording.signal)[None])[0].numpy())
    write(cleaned, output)
    if plot:
        save_picture(before_and_after(recording.signal, cleaned.signal, recording.fs, method), plot)
    removed, total = (1000 * x.std() for x in (recording.signal - cleaned.signal, recording.signal))
    print(f"Wrote {files[-1]}: {method} removed {removed:.3g} of {total:.3g} µV RMS.")
