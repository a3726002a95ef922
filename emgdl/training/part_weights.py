"""Where a run's denoiser and feature sets get their weights: its own start, or `init`."""

from pathlib import Path

from emgdl.checkpoint.format import Checkpoint
from emgdl.errors import listing
from emgdl.pipeline import SignalPipeline, parts_of
from emgdl.pipeline.part_state import PipelineState
from emgdl.settings import Settings
from emgdl.training.run_folder import PIPELINE_STATE, PROGRESS
from emgdl.utils.tensor_files import load_tensors, save_tensors


def starting_state(folder: Path, settings: Settings, init: Checkpoint | None) -> PipelineState:
    """What a resumed run or a further process finds in the folder, or else what `init` holds."""
    if (folder / PIPELINE_STATE).is_file():
        return load_tensors(folder / PIPELINE_STATE)
    if init is None:
        return {}
    same = _unchanged_parts(settings, init)
    return {key: state for key, state in (init.pipeline_state or {}).items() if key in same}


def keep_state(
    folder: Path, pipeline: SignalPipeline, init: Checkpoint | None, *, write: bool
) -> list[str]:
    """Save the state for resuming. Return warnings of weights that could not be taken over."""
    if not pipeline.state:
        return []
    warnings = []
    if not (folder / PIPELINE_STATE).is_file():
        if any((folder / PROGRESS).glob("fold*")):
            warnings.append(
                f"This run was resumed without the weights of {listing(pipeline.state)}. If those "
                "are drawn at random, its checkpoint is wrong, so start a new run."
            )
        elif write:
            save_tensors(folder / PIPELINE_STATE, pipeline.state)
    if init:
        taken = _unchanged_parts(pipeline.settings, init) & set(init.pipeline_state or {})
        if new := [key for key in pipeline.state if key not in taken]:
            warnings.append(
                f"The init checkpoint holds no weights for {listing(new)} with these settings, "
                "so they are new."
            )
    return warnings


def _unchanged_parts(settings: Settings, init: Checkpoint) -> set[str]:
    before = parts_of(init.settings)
    return {key for key, part in parts_of(settings).items() if before.get(key) == part}
