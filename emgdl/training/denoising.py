"""A run of `task=denoise`: fitting, testing, and its files."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from emgdl.checkpoint.upgrades import RUN_FORMAT
from emgdl.cohorts.digests import seen_subjects
from emgdl.data.denoising import DenoisingDataModule
from emgdl.denoise.weights_file import DenoiserWeights
from emgdl.errors import listing, require
from emgdl.evaluation.gains import GAINS, gain_scores
from emgdl.evaluation.run_files import METRICS
from emgdl.models.denoising import DenoisingModule
from emgdl.models.overlap import code_warnings, overlap_warnings
from emgdl.optim.choices import GROUPS
from emgdl.reports.denoising import denoising_report, example_traces
from emgdl.reports.style import rendered
from emgdl.reports.tables import to_csv
from emgdl.settings import Settings, changed_keys, checked, configure, target_and_options
from emgdl.training.fitting import Fitter
from emgdl.training.inputs import check_inputs, inputs_of, records_digest
from emgdl.training.labels import config_folders
from emgdl.training.metrics import short_digest, versions
from emgdl.training.overrides import compose
from emgdl.training.results import log_results
from emgdl.training.trainers import TrainerFactory
from emgdl.utils import storage

UNUSED_GROUPS = {"features", "augment", "copies", "select", "vote", "decision", "perturb"}
UNUSED_GROUPS |= {"test", "test_data", "refit", "freeze", "init_layers", "denoise"}
STARTING_WEIGHTS = ("denoise.weights", "denoise.trust")
UNUSED_KEYS = ("loader.random_crop", "preprocess.decimation", "preprocess.envelope_hz")


def train_denoiser(
    settings: Settings, trainers: TrainerFactory, overrides: list[str]
) -> tuple[Any, list[str]]:
    """The content of metrics.json in the first process, and the warnings from training."""
    folder = trainers.folder
    _refuse_unused(settings, overrides)
    origin = settings["init"] or settings["denoise"]["weights"]
    trust = checked("trust", settings["trust"], bool) or settings["denoise"]["trust"]
    start = DenoiserWeights.load(str(origin), trust=trust) if origin else None
    data = denoising_data(settings)
    model = _model(settings, overrides, start)
    fitter = Fitter(settings, trainers, data.split.val_fraction)
    parts = data.windows.drop_duplicates("record")[["subject", "record", "part"]]
    records = data.records_of("train", "val", "test")
    others = [*(start.weights.values() if start else ()), *data.rest.values()]
    fingerprint = b"".join(x.numpy().tobytes() for x in others if isinstance(x, torch.Tensor))
    inputs = inputs_of(records, "".join(parts["part"]).encode(), fingerprint)
    noted = check_inputs(folder, inputs, keep=trainers.processes.is_first) + fitter.warnings
    if start:
        among_tested = partial(seen_subjects, infos=data.records_of("test"))
        name = "The starting denoiser"
        noted += overlap_warnings(name, start.seen, among_tested, settings["allow_overlap"])
        noted += code_warnings([str(origin)], data.records_of("test"), settings["allow_overlap"])

    data.setup()  # before the clock starts, since its time depends on the cache
    began = time.perf_counter()
    fit = fitter.fit(model, data, data.seed)
    fitted = time.perf_counter()
    model.gains.clear()
    if len(data.rows("val")):
        fit.evaluate("val")
    fit.evaluate("test")
    if not trainers.processes.is_first:
        return None, []
    tables = {part: _table(data, gains) for part, gains in model.gains.items()}
    tested = sorted(data.spans[i].key for i in data.windows["span"].iloc[data.rows("test")])
    metrics = {
        "format_version": RUN_FORMAT,
        "task": "denoise",
        "test": gain_scores(tables["test"]),
        "validation": gain_scores(tables["val"]) if "val" in tables else None,
        "data": {
            "name": data.selection.name,
            "simulated": data.selection.simulated,
            "subjects": int(parts["subject"].nunique()),
            "records": len(parts),
            "records_digest": records_digest(records),
            "skipped": data.skipped,
        },
        "split": vars(data.split) | {"test_digest": short_digest([tested, data.kinds])},
        "seed": data.seed,
        "warnings": [*data.selection.warnings, *noted],
        "overrides": overrides,
        "folds": [{"best_epoch": fit.best.epoch, "history": fit.best.history}],
        "seconds": {"fit": fitted - began, "test": time.perf_counter() - fitted},
        "device": fitter.device_name,
        "versions": versions(),
    }
    model.save(folder / "model.ckpt")
    storage.write(folder / "split.csv", to_csv(parts))
    storage.write(folder / GAINS, to_csv(pd.concat(t.assign(part=p) for p, t in tables.items())))
    _write_pages(settings, trainers, metrics, model, data, fit.peak_lr)
    storage.write_json(folder / METRICS, metrics)  # last, as it marks the run as finished
    return metrics, noted


def _refuse_unused(settings: Settings, overrides: list[str]) -> None:
    require(
        not any(override.startswith(("model=", "experiment=")) for override in overrides),
        "task=denoise takes no model= or experiment=. Name your own network with "
        "model.network._target_=my.Network.",
    )
    changed = changed_keys(compose(["task=denoise"]), settings)
    require(
        "denoise._target_" not in changed, "task=denoise trains denoise=gcd_net. Drop denoise=."
    )
    unused = [
        key for key in changed if key.partition(".")[0] in UNUSED_GROUPS or key in UNUSED_KEYS
    ]
    unused = [key for key in unused if key not in STARTING_WEIGHTS]
    require(not unused, f"task=denoise cannot obey {listing(unused, 4)}. Drop that.")
    require(
        "noise.rest_share" not in changed or settings["noise"]["rest"],
        "noise.rest_share has no effect without recordings of rest. Name them in noise.rest.",
    )
    require(
        not (settings["init"] and settings["denoise"]["weights"]),
        "init and denoise.weights both name the weights to start from. Give one of them.",
    )


def denoising_data(settings: Settings) -> DenoisingDataModule:
    cohort = dict(settings["data"])
    filters = {name: cohort.pop(name, None) for name in ("classes", "where")}
    options = {name: settings[name] for name in ("split", "preprocess", "noise", "seed")}
    return DenoisingDataModule(cohort, **options, **filters, **settings["loader"])


def _model(settings: Settings, overrides: list[str], start: DenoiserWeights | None) -> Any:
    target, options = target_and_options("model", settings["model"])
    if start and not any(o.lstrip("+").startswith("model.network") for o in overrides):
        options["network"] = start.recipe["network"]
    torch.manual_seed(settings["seed"])
    model = configure("model", target, options)
    require(
        isinstance(model, DenoisingModule), "task=denoise needs a DenoisingModule as its model."
    )
    if start:
        model.start_from(start)
    model.train_with(**{group: settings[group] for group in GROUPS})
    model.choices.refuse_superseded(overrides)
    return model


def _table(data: DenoisingDataModule, gains: torch.Tensor) -> pd.DataFrame:
    """A row per scored window and kind of noise."""
    rows = np.flatnonzero(gains[:, 0, 0].isfinite())
    require(len(rows), "Training diverged: the network's output is not finite. Lower model.lr.")
    table = data.windows.iloc[rows.repeat(len(data.kinds))][["subject", "record"]]
    own, of_gcd = gains[rows].flatten(0, 1).T.numpy()
    return table.assign(noise=data.kinds * len(rows), gain_db=own, gcd_gain_db=of_gcd)


def _write_pages(
    settings: Settings,
    trainers: TrainerFactory,
    metrics: Any,
    model: DenoisingModule,
    data: DenoisingDataModule,
    lr: float | None,
) -> None:
    pairs = data.scored_pairs(data.rows("test")[0])
    with torch.no_grad():
        cleaned, estimate = model.cpu().eval()(pairs.noisy, pairs.fs)
    signals = {"noisy": pairs.noisy, "gcd": estimate, "trained": cleaned}
    traces = {name: x.numpy() for name, x in signals.items()}
    png = rendered(example_traces(pairs.clean[0].numpy(), traces, data.kinds, data.fs))
    storage.write(
        Path(trainers.folder, "report.html"),
        denoising_report(metrics, png, config_folders(trainers.folder)),
    )
    scores = {}
    for part in filter(metrics.get, ("validation", "test")):
        scores[f"{part}/gain_over_gcd_db"] = metrics[part]["gain_over_gcd_db"]
        for kind, own in metrics[part]["by_noise"].items():
            scores |= {f"{part}/{name}/{kind}": own[name] for name in ("gain_db", "gcd_gain_db")}
    charts = {
        "Gain in dB, beside gcd's": {
            kind: ["Multiline", [f"val/(gcd_)?gain_db/{kind}$"]] for kind in data.kinds
        }
    }
    columns = [name for name in scores if "gcd_gain" not in name]
    about = f"{data.selection.shared_name}."
    log_results(
        settings, trainers, metrics, scores, columns, {"signals/examples": png}, about, charts, lr
    )
