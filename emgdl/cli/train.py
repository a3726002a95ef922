"""`python train.py` and `emgdl train`."""

import logging
import os
import shlex
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from emgdl.cli.exits import clean_exit, complain, survive_any_code_page, tune_memory
from emgdl.cli.options import import_from_current_folder
from emgdl.errors import EmgdlError
from emgdl.settings import plain
from emgdl.training.overrides import check_choices, explained, quoted, with_implied
from emgdl.training.unread import check_keys
from emgdl.utils.storage import bundled


def main() -> None:
    tune_memory()
    survive_any_code_page()
    with clean_exit():
        launch(sys.argv[1:])


def launch(arguments: list[str]) -> None:
    import_from_current_folder()
    check_choices(arguments)
    sweep = bool({"-m", "--multirun"} & set(arguments))
    arguments = with_implied(arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise its errors instead of printing them
    # Hydra's log shows every library's notes, such as Matplotlib's on its new cache of fonts.
    logging.getLogger("matplotlib").setLevel(logging.WARNING)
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
    from emgdl.evaluation.run_files import REPLACEMENT, is_of_denoiser
    from emgdl.reports.denoising import denoising_summary
    from emgdl.reports.shell import command
    from emgdl.reports.summary import summary
    from emgdl.training.cores import check_sweep_processes, share_of_cores
    from emgdl.training.objective import for_sweeper, objective
    from emgdl.training.run import run
    from emgdl.training.run_folder import PROGRESS, FolderError

    sys.argv = shlex.split(os.environ.get("EMGDL_ARGV", "")) or sys.argv
    survive_any_code_page()  # a launcher's job is a process of its own
    context = HydraConfig.get()
    folder, sweep = Path(context.runtime.output_dir), context.mode == RunMode.MULTIRUN
    with suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    overrides = list(context.overrides.task)
    try:
        with explained():
            check_keys(config, context)  # type: ignore[arg-type]
            settings = plain(config)
        if sweep:
            settings = for_sweeper(settings, context.sweeper)
            check_sweep_processes(settings)
        with share_of_cores(context.launcher, Path(context.sweep.dir)) if sweep else nullcontext():
            finished = run(settings, folder, overrides, OmegaConf.to_yaml({"hydra": context}))
    except (EmgdlError, OSError, KeyboardInterrupt) as error:
        if sweep:
            complain(f"{folder} ({' '.join(overrides)}) has no result. {error}")
            raise  # Hydra goes on with the other jobs, and raises this again at the end
        has_progress = any(
            any((folder / own / PROGRESS).glob("fold*")) for own in ("", REPLACEMENT)
        )
        if has_progress and not isinstance(error, FolderError):
            complain(f"Unfinished. To go on: emgdl train {command(f'resume={folder}')}")
        with clean_exit():  # here, since Hydra would add a line of its own
            raise
    if finished is None:
        return None
    if is_of_denoiser(finished.metrics):
        text = denoising_summary(finished.metrics, finished.folder)
    else:
        text = summary(finished.metrics, finished.folder, trust=_needs_trust(finished.folder))
    with clean_exit():
        print(text, end="\n\n", flush=True)
    return objective(finished.metrics)


def _needs_trust(folder: Path) -> bool:
    """Found by loading, since a stored estimator can need it as well as the settings."""
    from emgdl.inference.loading import load
    from emgdl.trust import HOW_TO_TRUST

    try:
        load(folder)
    except EmgdlError as error:
        return HOW_TO_TRUST in str(error)
    return False
