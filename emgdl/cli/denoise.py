"""`emgdl denoise`."""

from dataclasses import replace
from pathlib import Path

import torch
import yaml

from emgdl.cli.exits import complain
from emgdl.denoise.contract import traits_of
from emgdl.errors import listing, require
from emgdl.io.write import files_of, write
from emgdl.recording import Recording
from emgdl.settings import Settings, build, defaults
from emgdl.utils import storage
from emgdl.utils.devices import available_device


def clean_file(
    recording: Recording,
    method: str,
    options: list[str],
    learnt: Settings,
    output: Path,
    plot: Path | None,
    overwrite: bool,
    device: str,
    rest_s: tuple[float, float] | None,
) -> None:
    if plot:  # it needs Matplotlib, which is slow to import
        from emgdl.reports.style import check_picture, save_picture
        from emgdl.reports.traces import before_and_after

        check_picture(plot)
    module, files = _configured(method, recording.fs, options, learnt), files_of(output)
    storage.check_outputs(*files, plot, overwrite=overwrite)
    for warning in recording.warnings:
        complain(f"{recording.name}: {warning}")
    signals = torch.from_numpy(recording.signal)[None].to(available_device(device))
    rest = {}
    if rest_s:
        require(
            traits_of(module).takes_rest,
            f"{method} takes no --rest with these settings. Use --method gcd or stft.",
        )
        require(
            0 <= rest_s[0] < rest_s[1] <= recording.duration_s,
            f"--rest is outside the {recording.duration_s:.2f} s of {recording.name}. Change it.",
        )
        start, stop = (round(seconds * recording.fs) for seconds in rest_s)
        rest = {"rest": signals[:, start:stop]}
    cleaned = replace(recording, signal=module(signals, **rest)[0].cpu().numpy())
    write(cleaned, output)
    if plot:
        save_picture(before_and_after(recording.signal, cleaned.signal, recording.fs, method), plot)
    removed, total = (1000 * x.std() for x in (recording.signal - cleaned.signal, recording.signal))
    print(f"Wrote {files[-1]}: {method} removed {removed:.3g} of {total:.3g} µV RMS.")


def _configured(method: str, fs: float, options: list[str], learnt: Settings) -> torch.nn.Module:
    settings = defaults("denoise", method)
    require(
        learnt.keys() <= settings.keys(),
        f"{method} has no weights, so it takes no --weights or --trust. Use --method gcd_net.",
    )
    settings |= learnt
    valid = [key for key in settings if key != "_target_"]
    for option in options:
        key, _, value = option.partition("=")
        require(
            key in valid and value,
            f"--set {option} is not KEY=VALUE with a key of {method}: {listing(valid)}.",
        )
        try:
            settings[key] = yaml.safe_load(value)
        except yaml.YAMLError:
            settings[key] = value  # which the check of its type explains
    return build("denoise", settings, fs=fs)
