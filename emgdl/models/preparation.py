"""What a model takes from its data before it is fitted, and before it is tested."""

import warnings
from typing import Any

import numpy as np

from emgdl.checkpoint.format import Checkpoint
from emgdl.contract import NEEDS_NORMALS_MODEL, normals_kind_of
from emgdl.errors import require
from emgdl.models.data_checks import (
    attached_data,
    check_compatible,
    check_like_training,
    check_trainable,
    data_of,
    warn_of_leak,
)
from emgdl.normal_values.controls import measure_controls
from emgdl.normal_values.values import values_for_model
from emgdl.pipeline.windowing import Windowing
from emgdl.settings import Settings
from emgdl.utils.devices import device_for_transforms


def prepare_for_fitting(model: Any) -> None:
    """Fit the scaler, call `prepare`, and describe the pipeline and the data for checkpoints."""
    data = data_of(model)
    check_compatible(model, data)
    check_trainable(model, data.loader, model.trainer.world_size)
    for notice in model.notices:
        warnings.warn(notice, stacklevel=2)
    training = data.training_set()
    model.scaler.fit_and_scale_(training.features, training.label)
    model.prepare(training)
    require(not data.split.controls or normals_kind_of(model), NEEDS_NORMALS_MODEL)
    settings = {
        "model": model.constructor_settings(),
        "select": {"min_score": model.scaler.min_score, "top": model.scaler.top},
        "vote": model.vote,
    }
    rows = np.concatenate([data.rows("train"), data.rows("val")])
    ancestor = model.training_description
    model.training_description = Checkpoint.describing(data, rows, settings, ancestor)


def check_before_evaluation(model: Any) -> None:
    data = attached_data(model)
    if data is None or model.trainer.state.fn == "fit":
        return
    check_compatible(model, data)
    if trained := model.training_description:
        check_like_training(trained, data)
        if model.trainer.state.fn == "test":
            warn_of_leak(trained, data)


def normals_of_controls(model: Any) -> Settings | None:
    """The normal values that `emgdl normals` would measure in the split's controls, if any."""
    data = attached_data(model)
    if data is None or not data.split.controls:
        return None
    trained = model.training_description
    require(trained, "split.controls needs a trained model. Call trainer.fit first.")
    spans = [data.index.spans[i] for i in data.index.spans_of(data.rows("controls"))]
    normals = measure_controls(
        list({span.info.record.name: span.info for span in spans}.values()),
        Windowing(
            data.pipeline, trained.reference, trained.rules, device_for_transforms(model.device)
        ),
        [model],
        source="split.controls",
        min_people=1,
        device=model.device,
    )
    return values_for_model(normals, 0)
