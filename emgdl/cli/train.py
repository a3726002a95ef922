"""`python train.py` and `emgdl train`."""

import os
import shlex
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from emgdl.cli.exits import clean_exit, complain
from emgdl.errors import EmgdlError
from emgdl.settings import Settings, plain
from emgdl.storage import bundled
from emgdl.training.overrides import check_choices, explained, quoted


def main() -> None:
    with clean_exit():
        launch(sys.argv[1:])


def launch(arguments: list[str]) -> None:
    check_choices(arguments)
    sweep = bool({"-m", "--multirun"} & set(arguments))
    folders = [
        a[7:]
        for a in arguments
        if a.startswith("resume=") and a[7:].lower() not in ("true", "false")
    ]
    arguments = arguments + [f"hydra.run.dir={folder}" for folder in folders]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise its errors instead of printing them
    entry = hydra.main(str(bundled("conf")), "train", version_base="1.3")(_job)
    # Hydra reads sys.argv, but Lightning starts further processes from it, so the job restores it.
    os.environ["EMGDL_ARGV"] = shlex.join(original := sys.argv)
    sys.argv = [sys.argv[0], *(quoted(argument, sweep=sweep) for argument in arguments)]
    try:
        with explained():
            entry()
    finally:
        sys.argv = original


def _job(config: DictConfig) -> float | None:
    """Returns the validation score, which is what a Hydra sweeper should maximise."""
    from emgdl.training.cores import refuse_own_processes, share_of_cores
    from emgdl.training.folder import PROGRESS
    from emgdl.training.run import run
    from emgdl.training.summary import summary

    sys.argv = shlex.split(os.environ.get("EMGDL_ARGV", "")) or sys.argv
    context = HydraConfig.get()
    folder, sweep = Path(context.runtime.output_dir), context.mode == RunMode.MULTIRUN
    with suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    overrides = [o for o in context.overrides.task if not o.startswith(("resume=", "overwrite="))]
    try:
        with explained():
            settings, overrides = _settings(config, folder, overrides)
        if sweep and "SLURM_JOB_ID" not in os.environ:
            refuse_own_processes(settings, "A sweep")
        notes = {
            ".hydra/overrides.yaml": OmegaConf.to_yaml(overrides),
            ".hydra/hydra.yaml": OmegaConf.to_yaml({"hydra": context}),
        }
        with share_of_cores(context.launcher, Path(context.sweep.dir)) if sweep else nullcontext():
            metrics = run(settings, folder, overrides, notes=notes)
    except (EmgdlError, OSError, KeyboardInterrupt) as error:
        if sweep:
            complain(f"{folder} ({' '.join(overrides)}) has no result. {error}")
            raise  # Hydra goes on with the other jobs, and raises this again at the end
        if any((folder / PROGRESS).glob("fold*")) and "resume=" not in str(error):
            complain(f"Unfinished. To go on: emgdl train resume={shlex.quote(str(folder))}")
        with clean_exit():  # here, since Hydra would add a line of its own
            raise
    if metrics is None:
        return None
    print(summary(metrics, folder), end="\n\n", flush=True)
    return metrics["validation"] and metrics["validation"]["record"]["balanced_accuracy"]


def _settings(config: DictConfig, folder: Path, overrides: list[str]) -> tuple[Settings, list[str]]:
    """The job's settings and overrides. `resume` alone brings back those of its run."""
    from emgdl.training.folder import saved_settings

    if isinstance(config.resume, str):
        saved_settings(folder)  # a mistyped folder must not start a new run
    if not config.resume or overrides:
        return plain(config), overrides
    settings = saved_settings(folder) | {"resume": True, "overwrite": config.overwrite}
    saved = folder / ".hydra/overrides.yaml"
    return settings, yaml.safe_load(saved.read_text("utf-8")) if saved.is_file() else []
