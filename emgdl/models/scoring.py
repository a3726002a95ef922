"""Collecting a model's logits over a pass, scoring records and subjects, and calibrating."""

import warnings
from typing import Any

import numpy as np
from lightning import LightningModule
from torch import Tensor

from emgdl.data.datamodule import PartName
from emgdl.errors import require
from emgdl.evaluation.calibration import temperature
from emgdl.evaluation.epochs import Outputs, WindowLogits, balanced_loss, level_scores
from emgdl.models.data_checks import data_of

OF_MEMBERS = ("record/balanced_accuracy", "record/macro_auroc")


class Scorer:
    """Records and subjects span batches, so they are scored when a pass over a part ends.

    Attributes:
        outputs: The logits of each part's last finished pass.
        member_outputs: The same for each member, if the model has several.
    """

    def __init__(self) -> None:
        self.outputs: dict[PartName, Outputs] = {}
        self.member_outputs: dict[PartName, dict[str, Outputs]] = {}
        self._collected: dict[PartName, dict[str | None, WindowLogits]] = {}  # None is the whole

    def reset(self) -> None:
        self._collected.clear()

    def is_collecting(self, part: PartName) -> bool:
        return part in self._collected

    def collect(
        self,
        model: LightningModule,
        part: PartName,
        row: Tensor,
        logits: Tensor,
        member: str | None = None,
    ) -> None:
        collected = self._collected.setdefault(part, {})
        if member not in collected:
            windows = len(data_of(model).index.windows)
            collected[member] = WindowLogits(windows, logits.shape[-1]).to(logits.device)
        collected[member].update(row, logits.detach())

    def collect_returned(self, model: Any, part: PartName, row: Tensor, returned: Any) -> None:
        """What a validation or test step has returned, which a subclass may have replaced."""
        require(
            isinstance(returned, Tensor) and returned.shape == (len(row), model.shape.classes),
            "The model's validation_step and test_step must return the logits (batch, classes).",
        )
        self.collect(model, part, row, returned)

    def finish_pass(self, model: Any, part: PartName) -> None:
        """Log the part's scores. While fitting, the validation part also calibrates the model."""
        if part not in self._collected:
            return
        collected = self._collected.pop(part)
        self.outputs[part] = collected.pop(None).outputs()
        self.member_outputs[part] = {str(name): own.outputs() for name, own in collected.items()}
        row, logits = self.outputs[part]
        require_finite(logits, model.current_epoch)
        if part != "train" and not model.trainer.sanity_checking:
            _warn_if_partial(part, row.numpy(), data_of(model).rows(part))
        if part == "val" and model.trainer.state.fn == "fit" and not model.trainer.sanity_checking:
            self.calibrate(model)
        windows = data_of(model).index.windows.iloc[row.numpy()]
        classes = data_of(model).classes
        scores = level_scores(windows, self.probabilities(model, part), model.vote, classes)
        if part != "train":
            scores["loss"] = balanced_loss(windows, logits)
        for member, probabilities in self.member_probabilities(part).items():
            own = level_scores(windows, probabilities, model.vote, classes)
            scores |= {f"members/{member}/{name}": own[name] for name in OF_MEMBERS if name in own}
        log_by_epoch(model, {f"{part}/{name}": value for name, value in scores.items()})

    def calibrate(self, model: Any) -> None:
        """Fit the model's temperature to the last pass over the validation part."""
        row, logits = self.outputs["val"]
        windows = data_of(model).index.windows.iloc[row.numpy()]
        model.temperature.fill_(temperature(windows, logits.double().numpy()))

    def probabilities(self, model: Any, part: PartName) -> Tensor:
        """(windows, classes) of the part's last pass, under the model's present temperature."""
        return (self.outputs[part].logits / model.temperature.item()).softmax(dim=-1)

    def member_probabilities(self, part: PartName) -> dict[str, Tensor]:
        """Each member's own, which are not calibrated."""
        return {name: own.logits.softmax(dim=-1) for name, own in self.member_outputs[part].items()}


def _warn_if_partial(part: PartName, scored: np.ndarray, rows: np.ndarray) -> None:
    count = np.isin(rows, scored).sum()
    if 0 < count < len(rows):
        warnings.warn(
            f"Only {count} of the {len(rows)} windows of the {part} part were scored, so its "
            f"scores may lack subjects or classes. Drop limit_{part}_batches and fast_dev_run.",
            stacklevel=1,
        )


def log_by_epoch(
    model: LightningModule, values: dict[str, Any], batch_size: int | None = None
) -> None:
    for name, value in values.items():
        model.log(
            name,
            value,
            prog_bar=name in ("train/loss", "val/loss"),
            on_step=False,
            on_epoch=True,
            sync_dist=True,
            batch_size=batch_size,
        )


def require_finite(values: Tensor, epoch: int) -> None:
    require(
        values.isfinite().all(),
        f"Training diverged: the loss is not finite in epoch {epoch + 1}. "
        "Lower model.lr, or set trainer.gradient_clip_val.",
    )
