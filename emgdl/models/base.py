"""The LightningModule that every model extends."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor
from torch.nn import functional as F

from emgdl.data.batches import Batch, LoaderOptions, TrainingSet
from emgdl.data.datamodule import EmgDataModule, PartName
from emgdl.devices import available_device
from emgdl.errors import EmgdlError, listing, require
from emgdl.evaluation.calibration import temperature
from emgdl.evaluation.epochs import Outputs, WindowLogits, balanced_loss, level_scores
from emgdl.evaluation.voting import Rule
from emgdl.models.checkpoint import LIGHTNING_KEY, Checkpoint, Weights
from emgdl.models.loading import load_member
from emgdl.models.scaler import Scaler
from emgdl.pipeline import Shape
from emgdl.settings import RemembersArguments, Settings, settings_of


class Classifier(LightningModule, RemembersArguments):
    """The base class of models. A subclass provides `forward`, and may replace anything else.

    Under any `Trainer`, with an `EmgDataModule`, it scales the features by the training part,
    calibrates its probabilities on the validation part, and puts the whole pipeline into every
    checkpoint. For "train", "val" and "test" it logs `PART/loss` and `PART/LEVEL/METRIC`, where
    LEVEL is window, record or subject, and METRIC is accuracy, balanced_accuracy or macro_f1.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        label_smoothing: As in `torch.nn.functional.cross_entropy`.

    Attributes:
        reads_signal: Set it to False in a model of features alone, which then gets no windows.
        distributes: Whether several processes can train it together.
        vote: How windows are pooled into records and subjects: "mean" or "majority".

    Examples:
        >>> class Linear(Classifier):
        ...     def __init__(self, shape):
        ...         super().__init__(shape)
        ...         self.layer = torch.nn.Linear(shape.features, shape.classes)
        ...
        ...     def forward(self, signal, features):
        ...         return self.layer(features)
    """

    reads_signal = True
    distributes = True
    vote: Rule = "mean"
    _takes_normals = False
    trust = False  # whether its stored state may name types from outside a fixed list
    temperature: Tensor

    def __init__(self, shape: Shape, *, label_smoothing: float = 0) -> None:
        super().__init__()
        self.shape, self.label_smoothing = shape, label_smoothing
        self.scaler = Scaler(shape.features)
        self.register_buffer("temperature", torch.tensor(1.0))
        self._description: Checkpoint | None = None  # of its pipeline and training data
        self._collected: dict[PartName, WindowLogits] = {}
        self._outputs: dict[PartName, Outputs] = {}  # of each part's last pass

    # From a batch to its loss.

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        """Logits (batch, classes) from windows (batch, time) in mV and their scaled features."""
        raise NotImplementedError

    def logits(self, signal: Tensor, features: Tensor) -> Tensor:
        """Logits (batch, classes) from windows (batch, time) and their unscaled features."""
        return self(signal, self.scaler(features)).float()

    def probabilities(self, signal: Tensor, features: Tensor) -> Tensor:
        """Calibrated probabilities (batch, classes), from the same arguments as `logits`."""
        return (self.logits(signal, features) / self.temperature).softmax(dim=-1)

    def logits_and_loss(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """A batch's logits (batch, classes), and the loss to minimise."""
        logits = self.logits(batch.signal, batch.features)
        return logits, F.cross_entropy(logits, batch.label, label_smoothing=self.label_smoothing)

    def training_step(self, batch: Batch) -> Tensor | None:
        """Returns the loss."""
        return self._shared_step("train", batch)

    def validation_step(self, batch: Batch) -> Tensor:
        """Returns the logits (batch, classes)."""
        return self._shared_step("val", batch)

    def test_step(self, batch: Batch) -> Tensor:
        """Returns the logits (batch, classes)."""
        return self._shared_step("test", batch)

    def predict_step(self, batch: Batch) -> Tensor:
        """Returns the calibrated probabilities (batch, classes)."""
        return self.probabilities(batch.signal, batch.features)

    def configure_optimizers(self) -> Any:
        """AdamW with its defaults."""
        return torch.optim.AdamW(self.parameters())

    def _shared_step(self, part: PartName, batch: Batch) -> Tensor:
        logits, loss = self.logits_and_loss(batch)
        self._collect(part, batch, logits)
        if part != "train":
            return logits
        self._log({"train/loss": loss}, batch_size=len(batch.label))
        return loss

    # Records and subjects span batches, so they are scored when a pass ends.

    def on_train_epoch_end(self) -> None:
        self._score("train")

    def on_validation_epoch_end(self) -> None:
        self._score("val")

    def on_test_epoch_end(self) -> None:
        self._score("test")

    def _collect(self, part: PartName, batch: Batch, logits: Tensor) -> None:
        if part not in self._collected:
            windows = len(self._emg_data().index.windows)
            self._collected[part] = WindowLogits(windows, self.shape.classes).to(logits.device)
        self._collected[part].update(batch.row, logits.detach())

    def _score(self, part: PartName) -> None:
        if part not in self._collected:
            return
        row, logits = self._outputs[part] = self._collected.pop(part).outputs()
        require_finite(logits, self.current_epoch)
        windows = self._emg_data().index.windows.iloc[row.numpy()]
        if part == "val" and self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            self._calibrate()
        probabilities = (logits / self.temperature.item()).softmax(dim=-1)
        scores = level_scores(windows, probabilities, self.vote)
        if part != "train":
            scores["loss"] = balanced_loss(windows, logits)
        self._log({f"{part}/{name}": value for name, value in scores.items()})

    def _calibrate(self) -> None:
        row, logits = self._outputs["val"]
        windows = self._emg_data().index.windows.iloc[row.numpy()]
        self.temperature.fill_(temperature(windows, logits.double().numpy()))

    def _log(self, values: dict[str, Any], batch_size: int | None = None) -> None:
        for name, value in values.items():
            self.log(
                name,
                value,
                prog_bar=name in ("train/loss", "val/loss"),
                on_step=False,
                on_epoch=True,
                sync_dist=True,
                batch_size=batch_size,
            )

    # Before the first epoch.

    def setup(self, stage: str) -> None:
        """Before fitting, fit the scaler to the training part and call `prepare`."""
        self._collected.clear()
        if stage == "fit":
            self._fit_to(self._emg_data())

    def check(self, loading: LoaderOptions) -> None:
        """Raise `EmgdlError`, before any work, for loader settings that would fail in training."""

    def prepare(self, training: TrainingSet) -> None:
        """Called once before the first epoch, with the training part's scaled features."""

    def require_features(self) -> None:
        """Raise `EmgdlError` if the data have no features. Call it in a subclass's constructor."""
        require(
            self.shape.features,
            "This model classifies features, and features=none gives it none. "
            "Choose a set, e.g. features=multiscale.",
        )

    def start_from(self, weights: Weights) -> None:
        """Take another run's weights. The scaler is fitted anew, which absorbs a change of gain."""
        require(
            next(self.parameters(), None) is not None,
            "init needs a model with weights to go on from. Drop init.",
        )
        try:
            self.load_state_dict(weights | {"temperature": self.temperature})
        except RuntimeError:
            raise EmgdlError(
                "init has other layers or features. Drop the overrides that change them."
            ) from None

    def _fit_to(self, data: EmgDataModule) -> None:
        self._check_shape(data)
        check_trainable(self, data.loader, self.trainer.world_size)
        training = data.training_set()
        self.scaler.fit_and_scale_(training.features, training.label)
        self.prepare(training)
        select = {"min_score": self.scaler.min_score, "top": self.scaler.top}
        settings = {"model": self._model_settings(), "select": select, "vote": self.vote}
        rows = np.concatenate([data.rows("train"), data.rows("val")])
        self._description = Checkpoint.describing(data, rows, settings, self._description)

    def _emg_data(self) -> EmgDataModule:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, EmgDataModule):
            raise EmgdlError(
                "The model needs the whole EmgDataModule, to scale its features and to score "
                "records and subjects. Pass that in place of its loaders: trainer.fit(model, data)."
            )
        return data

    def _check_shape(self, data: EmgDataModule) -> None:
        require(
            data.shape == self.shape,
            f"The model was built for {self.shape}, and the data have {data.shape}. "
            "Build it with data.shape, or give the data the settings that it was trained with.",
        )
        require(
            self._takes_normals or not data.split.controls,
            "split.controls gives normal values, which only model=lab_aware takes. Drop one.",
        )

    # After training.

    def on_validation_start(self) -> None:
        """Check that the data are like those that the model was trained on."""
        data = getattr(self.trainer, "datamodule", None)
        if self.trainer.state.fn == "fit" or not isinstance(data, EmgDataModule):
            return
        self._check_shape(data)
        if trained := self._description:
            require(
                trained.classes == data.classes,
                f"The model knows the classes {trained.classes}, and the data have {data.classes}. "
                "Name them alike.",
            )
            settings = data.pipeline.settings
            if other := [key for key in settings if settings[key] != trained.settings[key]]:
                warnings.warn(f"The model was trained with other {listing(other)}.", stacklevel=1)

    on_predict_start = on_validation_start

    def on_test_start(self) -> None:
        """Also warn of test subjects whom the model, or one that it started from, has seen."""
        Classifier.on_validation_start(self)
        data, trained = getattr(self.trainer, "datamodule", None), self._description
        if not trained or not isinstance(data, EmgDataModule):
            return
        if data.index.split.by in ("time", "window") and not data.test_cohort:
            return  # these splits share every record, and say so
        if seen := data.index.already_seen(trained.seen, data.rows("test")):
            warnings.warn(
                f"The model was trained on {listing(seen)}, so this test leaks.", stacklevel=1
            )

    def importance(self) -> Tensor | None:
        """(features,): how much each feature counts, or None if the model cannot say."""
        return None

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the pipeline and the model's arguments, as plain values, for `emgdl.load`."""
        if self._description:
            checkpoint[LIGHTNING_KEY] = self._description.content()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if LIGHTNING_KEY in checkpoint:
            stored = Checkpoint.from_content(checkpoint, "The checkpoint")
            self._description = replace(stored, members=[])

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | os.PathLike[str],
        map_location: str | torch.device | None = None,
        *,
        strict: bool | None = None,
        weights_only: bool | None = True,
        trust: bool = False,
        **changes: Any,
    ) -> Self:
        """The model in a file that `ModelCheckpoint` wrote, or in a run's or a fold's model.ckpt.

        Args:
            checkpoint_path: The file.
            map_location: The device to put the model on; by default, the CPU.
            strict: False lets the stored weights and the model's differ in their names.
            weights_only: Whatever it says, only tensors and plain values are read.
            trust: Allow the file to name classes from outside emgdl and scikit-learn.
            **changes: Arguments of the model that replace the stored ones, such as `lr`.
        """
        device, path = available_device(map_location or "cpu"), Path(checkpoint_path).expanduser()
        model = load_member(cls, path, changes, strict=strict is not False, trust=trust)
        return model.to(device)

    def _model_settings(self) -> Settings:
        return settings_of(self, leave_out=("shape",))


def check_trainable(model: Classifier, loader: LoaderOptions, world_size: int) -> None:
    model.check(loader)
    require(
        model.distributes or world_size == 1,
        "This model is fitted in one process, so it cannot use several devices. Use "
        "trainer=cpu; to use more cores, sweep with hydra/launcher=joblib.",
    )


def require_finite(values: Tensor, epoch: int) -> None:
    require(
        values.isfinite().all(),
        f"Training diverged: the loss is not finite in epoch {epoch + 1}. "
        "Lower model.lr, or set trainer.gradient_clip_val.",
    )
