"""`emgdl evaluate RUN`: testing a run that was trained with `test=false`."""

import re
import time
from dataclasses import replace
from pathlib import Path

import torch

from emgdl.checkpoint.format import Checkpoint
from emgdl.errors import require
from emgdl.evaluation.run_files import HYDRA, METRICS, saved_metrics, saved_settings
from emgdl.models.loading import load_members
from emgdl.pipeline import SignalPipeline
from emgdl.settings import Settings, targets_in
from emgdl.training.callbacks import BestEpoch
from emgdl.training.events import events_folder
from emgdl.training.fitting import Fit
from emgdl.training.fold import FoldResult, probabilities_of_test
from emgdl.training.init import load_init
from emgdl.training.inputs import split_digest
from emgdl.training.model_views import write_views
from emgdl.training.overrides import key_of
from emgdl.training.processes import Processes
from emgdl.training.results import ResultWriter, Training
from emgdl.training.run import Run, data_module
from emgdl.training.run_folder import UNTESTED, claimed, fold_folder, home_of, working_folder
from emgdl.training.trainers import TrainerFactory, restoring_torch_flags
from emgdl.trust import check_targets
from emgdl.utils.devices import available_device
from emgdl.utils.storage import bundled


def is_untested(folder: Path) -> bool:
    return (folder / METRICS).is_file() and "untested" in saved_metrics(folder)


@restoring_torch_flags()
def later_test(source: Path, folder: Path, *, device: str, trust: bool, overwrite: bool) -> Run:
    """Write the run that `test=true` would have given. Each fold's model tests its own part."""
    before = saved_metrics(source)
    settings: Settings = saved_settings(source) | {"test": True, "overwrite": overwrite}
    overrides = [override for override in before["overrides"] if key_of(override) != "test"]
    if not trust:
        _check_settings(settings, source)
    require(
        overwrite or folder.resolve() != source.resolve(),
        f"{source} is the run to test. Name another folder, or add --overwrite to replace it.",
    )
    stored = Checkpoint.load(source / "model.ckpt", trust=trust)
    data = data_module(settings | {"denoise": stored.settings["denoise"], "trust": trust})
    state = stored.pipeline_state
    data.pipeline = SignalPipeline(data.pipeline.settings, state=state, seed=data.seed)
    require(
        split_digest(data.index) == before["untested"],
        f"The records, their subjects or their labels have changed since {source} was trained, "
        "so its test part is no longer the same. Restore the data, or repeat the run.",
    )
    models = load_members(stored, trust=trust)
    init = load_init(settings | {"trust": trust})
    hydra = (source / HYDRA).read_text("utf-8") if (source / HYDRA).is_file() else None
    folder = working_folder(folder, settings, overrides, first=True)
    with claimed(folder, settings, overrides, hydra):
        place = available_device(device)
        testing = settings | {"trainer": _one_process(settings["trainer"], place), "callbacks": {}}
        events = events_folder(folder, settings, overrides)
        trainers = TrainerFactory(testing, folder, Processes(testing["trainer"]), events)
        data.prepare_on(place)
        writer = ResultWriter(settings, data, trainers, init)
        results = []
        for fold, model in enumerate(models):
            start = time.perf_counter()
            result = FoldResult.load(fold_folder(source, fold, len(models)) / UNTESTED)
            own = data.for_fold(fold, data.seed)
            trainer = trainers.trainer(folder, validates=False)
            test = probabilities_of_test(Fit(model, own, trainer, BestEpoch(0, None), None))
            result = replace(
                result,
                weights=stored.members[fold],
                test=test._replace(threshold=result.test.threshold),
                seconds=result.seconds | {"test": time.perf_counter() - start},
            )
            write_views(trainers.events, model, own, embeds=True)
            writer.write_fold(fold, result)
            results.append(result)
        noted = [warning for warning in before["warnings"] if warning not in data.index.warnings]
        first = models[0]
        training = Training(
            before["device"], noted, first.member_shares, before["init"], first.reads_signal
        )
        metrics = writer.finish(results, overrides, training)
    return Run(home_of(folder), metrics, _trust=trust)


def _check_settings(settings: Settings, source: Path) -> None:
    """They may name what a checkpoint may, and the classes in the package's own configs."""
    configs = "\n".join(file.read_text("utf-8") for file in bundled("conf").rglob("*.yaml"))
    own = re.findall(r"_target_: ([\w.]+)", configs)
    others = [{"_target_": name} for name in targets_in(settings) if name not in own]
    check_targets({"others": others}, source)


def _one_process(trainer: Settings, device: torch.device) -> Settings:
    kept = {key: trainer[key] for key in ("precision", "deterministic") if key in trainer}
    return kept | {"accelerator": device.type, "devices": [device.index] if device.index else 1}
