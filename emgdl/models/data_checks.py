"""Checking that a model and its data fit together."""

import warnings
from functools import partial
from typing import Any

from lightning import LightningModule, Trainer

from emgdl.checkpoint.format import Checkpoint
from emgdl.contract import NEEDS_NORMALS_MODEL, TakesNormals
from emgdl.data.batches import LoaderOptions
from emgdl.data.datamodule import EmgDataModule
from emgdl.errors import EmgdlError, listing, require
from emgdl.models.overlap import overlap_warnings
from emgdl.pipeline.part_state import state_digest


def data_of(model: LightningModule) -> EmgDataModule:
    data = attached_data(model)
    if data is None:
        raise EmgdlError(
            "The model needs the whole EmgDataModule, to scale its features and to score "
            "records and subjects. Pass that in place of its loaders: trainer.fit(model, data)."
        )
    return data


def attached_data(model: LightningModule) -> EmgDataModule | None:
    data = getattr(model.trainer, "datamodule", None)
    return data if isinstance(data, EmgDataModule) else None


def check_trainer(trainer: Trainer, stage: str) -> None:
    require(
        stage == "predict" or trainer.precision not in ("64-true", "bf16-true", "16-true"),
        f"trainer.precision={trainer.precision} is not supported, as signals, features and scores "
        "are kept in 32 bits. Use 32-true, bf16-mixed or 16-mixed.",
    )
    require(
        stage != "fit" or not trainer.overfit_batches,  # type: ignore[attr-defined]
        "trainer.overfit_batches is not supported, as it replaces the sampler that draws the "
        "batches. To fit a small set, use fewer subjects, or limit_train_batches.",
    )


def check_trainable(model: Any, loader: LoaderOptions, world_size: int) -> None:
    model.check(loader)
    require(
        model.distributes or world_size == 1,
        "This model is fitted in one process, so it cannot use several devices. Use "
        "trainer=cpu; to use more cores, sweep with hydra/launcher=joblib.",
    )


def check_compatible(model: Any, data: EmgDataModule) -> None:
    require(
        data.shape == model.shape,
        f"The model was built for {model.shape}, and the data have {data.shape}. "
        "Build it with data.shape, or give the data the settings that it was trained with.",
    )
    require(
        not data.split.controls or isinstance(model, TakesNormals),
        f"split.controls gives normal values. {NEEDS_NORMALS_MODEL}",
    )


def check_like_training(trained: Checkpoint, data: EmgDataModule) -> None:
    require(
        trained.classes == data.classes,
        f"The model was trained on the classes {trained.classes}, and the data have "
        f"{data.classes}. Name them alike.",
    )
    settings = data.pipeline.settings
    other = [key for key in settings if settings[key] != trained.settings[key]]
    if other := other + [f"weights in {key}" for key in parts_with_other_weights(trained, data)]:
        warnings.warn(f"The model was trained with other {listing(other)}.", stacklevel=1)


def parts_with_other_weights(trained: Checkpoint, data: EmgDataModule) -> list[str]:
    stored = trained.pipeline_state
    if stored is None:
        return []
    own = data.pipeline.state
    keys = sorted(stored.keys() | own.keys())
    return [key for key in keys if state_digest(stored.get(key)) != state_digest(own.get(key))]


def check_resumable(trained: Checkpoint, data: EmgDataModule) -> None:
    """Later checkpoints describe the stored pipeline, so the data must come through that one."""
    other = parts_with_other_weights(trained, data)
    require(
        not other,
        f"The checkpoint was trained with other weights in {listing(other)}. "
        "Give the EmgDataModule the same seed, or parts with the same weights.",
    )


def warn_of_leak(trained: Checkpoint, data: EmgDataModule) -> None:
    """Warn of test subjects on whom the model, or one that it started from, was trained."""
    if data.index.split.by in ("time", "window") and not data.test_cohort:
        return  # these splits share every record, and have a warning of their own
    among_tested = partial(data.index.already_seen, rows=data.rows("test"))
    for warning in overlap_warnings("The model", trained.seen, among_tested, allow=True):
        warnings.warn(warning, stacklevel=1)
