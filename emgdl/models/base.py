"""The LightningModule that every model extends."""

import os
from dataclasses import replace
from typing import Any, Self

import torch
from lightning import LightningModule
from torch import Tensor, nn

from emgdl.checkpoint.format import LIGHTNING_KEY, Checkpoint, Weights
from emgdl.checkpoint.named import checkpoint_path as path_of
from emgdl.contract import Assessment
from emgdl.data.batches import Batch, LoaderOptions, TrainingSet
from emgdl.data.datamodule import PartName
from emgdl.errors import EmgdlError, require
from emgdl.evaluation.voting import Rule
from emgdl.models import preparation
from emgdl.models.data_checks import attached_data, check_resumable, check_trainer, data_of
from emgdl.models.scaler import Scaler
from emgdl.models.scoring import Scorer, log_by_epoch
from emgdl.models.stored import load_member
from emgdl.optim.choices import Choice, Choices
from emgdl.optim.muon import hidden_matrices
from emgdl.pipeline import Shape
from emgdl.settings import RemembersArguments, Settings, defaults, settings_of
from emgdl.utils.devices import available_device


class Classifier(LightningModule, RemembersArguments):
    """The base class of models. A subclass provides `forward`.

    It may replace any step. A hook that it replaces, such as `setup`, must call `super()`.

    Under any `Trainer`, with an `EmgDataModule`, it scales the features by the training part,
    calibrates its probabilities on the validation part, and puts the whole pipeline into every
    checkpoint. For "train", "val" and "test" it logs `PART/loss` and `PART/LEVEL/METRIC`, where
    LEVEL is window, record or subject, and METRIC is accuracy, balanced_accuracy or macro_f1.
    It also logs `PART/LEVEL/mcc`, `PART/record/macro_auroc` and `PART/record/recall/CLASS`.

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
    trust = False  # whether its stored state may name types from outside a fixed list
    untrained_parameters: frozenset[str] = frozenset()  # after `init`, those that start anew
    first_kept_epoch = 0  # a run knows that it will keep no earlier epoch's weights
    temperature: Tensor

    def __init__(self, shape: Shape, *, label_smoothing: float = 0) -> None:
        super().__init__()
        self.shape = shape
        self.label_smoothing = label_smoothing
        self.scaler = Scaler(shape.features)
        self.register_buffer("temperature", torch.tensor(1.0))
        self.pass_scorer = Scorer()
        self.training_description: Checkpoint | None = None  # of its pipeline and training data
        self.choices = Choices()
        self.loaded_entries: set[str] = set()  # of its state, from `init` or a file of weights
        self.notices: list[str] = []  # on how it was built, for whoever trains it
        self._normals_of_controls: Settings | None = None  # while a split with controls is tested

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

    def assess(
        self, signal: Tensor, features: Tensor, normals: Settings | None = None
    ) -> Assessment:
        """What a `Predictor` asks of a model: probabilities, and which windows are unfamiliar.

        Only a model that provides `TakesNormals` is ever given `normals`.
        """
        probabilities = self.probabilities(signal, features)
        return Assessment(probabilities, torch.zeros_like(probabilities[:, 0], dtype=torch.bool))

    def logits_and_loss(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """A batch's logits (batch, classes), and the loss to minimise."""
        logits = self.logits(batch.signal, batch.features)
        return logits, self.choices.loss(logits, batch.label, self.label_smoothing)

    def training_step(self, batch: Batch) -> Tensor | None:
        """Returns the loss."""
        return self._shared_step("train", batch)

    def validation_step(self, batch: Batch) -> Tensor:
        """Returns the logits (batch, classes)."""
        return self._shared_step("val", batch)

    def test_step(self, batch: Batch) -> Tensor:
        """Returns the logits (batch, classes)."""
        if self._normals_of_controls is None:
            return self._shared_step("test", batch)
        return self.predict_step(batch).clamp(min=1e-30).log() * self.temperature

    def predict_step(self, batch: Batch) -> Tensor:
        """Returns the calibrated probabilities (batch, classes)."""
        return self.assess(batch.signal, batch.features, self._normals_of_controls).probabilities

    def configure_optimizers(self) -> Any:
        """The model's own optimiser and schedule, or those of `train_with`."""
        data = attached_data(self)
        validates = bool(data and len(data.rows("val")) and self.trainer.limit_val_batches)
        return self._optimizers(self.trainer.estimated_stepping_batches, validates=validates)

    def train_with(
        self, *, loss: Choice = None, optimizer: Choice = None, scheduler: Choice = None
    ) -> Self:
        """Choose how to train, and return the model. None keeps the model's own choice.

        Each argument takes the name of a config option, such as "focal", its settings, or a
        callable. None of them is stored in a checkpoint.

        Args:
            loss: A callable takes the logits and the labels.
            optimizer: A callable takes the parameters, like `partial(torch.optim.SGD, lr=0.1)`.
            scheduler: A callable takes the optimiser.
        """
        self.choices = Choices(loss, optimizer, scheduler)
        self._refuse_choices()
        self.choices.check_loss(self.shape.classes, self.label_smoothing)
        if self.choices.given["optimizer"] or self.choices.given["scheduler"]:
            self._optimizers(100, is_trial=True)
        return self

    def _refuse_choices(self) -> None:
        """Raise `EmgdlError` for those of `choices` that this kind of model cannot obey."""

    def _own_choices(self) -> dict[str, Settings]:
        return {"optimizer": defaults("optimizer", "adamw"), "scheduler": {"_target_": None}}

    def _hidden_matrices(self) -> list[nn.Parameter]:
        return hidden_matrices(self)[:-1]

    def _lr_factors(self) -> dict[str, float]:
        return {}

    def _optimizers(self, steps: float, **options: bool) -> Any:
        return self.choices.optimizers(
            self,
            self._own_choices(),
            steps=steps,
            hidden=self._hidden_matrices(),
            lr_factors=self._lr_factors(),
            **options,
        )

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not (self.choices.plateau and scheduler is self.choices.plateau[0]):
            super().lr_scheduler_step(scheduler, metric)

    def _shared_step(self, part: PartName, batch: Batch) -> Tensor:
        logits, loss = self.logits_and_loss(batch)
        if part != "train":
            return logits
        self.pass_scorer.collect(self, part, batch.row, logits)
        log_by_epoch(self, {"train/loss": loss}, batch_size=len(batch.label))
        return loss

    # What a subclass may provide or call.

    def check(self, loading: LoaderOptions) -> None:
        """Raise `EmgdlError`, before any work, for loader settings that would fail in training."""

    def prepare(self, training: TrainingSet) -> None:
        """Called once before the first epoch, with the training part's scaled features."""

    def may_be_kept(self) -> bool:
        """Whether this epoch's weights may be the final ones."""
        trainer = self.trainer
        is_last = trainer.should_stop or trainer.global_step == trainer.max_steps
        return is_last or trainer.current_epoch >= self.first_kept_epoch

    def require_features(self) -> None:
        """Raise `EmgdlError` if the data have no features. Call it in a subclass's constructor."""
        require(
            self.shape.features,
            "This model classifies features, and features=none gives it none. "
            "Choose a set, e.g. features=multiscale.",
        )

    def start_from(self, weights: Weights) -> None:
        """Take another run's weights. The scaler is fitted anew, which absorbs a change of gain."""
        try:
            self.load_state_dict(weights | {"temperature": self.temperature})
        except RuntimeError:
            raise EmgdlError(
                "init has other layers or features. Drop the overrides that change them."
            ) from None

    @property
    def member_shares(self) -> dict[str, float]:
        """Each named member's share of the logits. It is empty unless there are several."""
        return {}

    @property
    def own_last_layer(self) -> frozenset[str]:
        """The entries of its state that are in an encoder's own head, if that gives the logits."""
        return frozenset()

    def importance(self) -> Tensor | None:
        """(features,): how much each feature counts, or None if the model cannot say."""
        return None

    def constructor_settings(self) -> Settings:
        """The plain values from which a checkpoint builds this model again."""
        return settings_of(self, leave_out=("shape",))

    # Lightning's hooks, which hand the work to `preparation` and to the scorer.

    def setup(self, stage: str) -> None:
        """Before fitting, fit the scaler to the training part and call `prepare`."""
        check_trainer(self.trainer, stage)
        self.pass_scorer.reset()
        if stage == "fit":
            preparation.prepare_for_fitting(self)

    def on_validation_start(self) -> None:
        """Check that the data are like those that the model was trained on."""
        preparation.check_before_evaluation(self)

    def on_test_start(self) -> None:
        """Also warn of a leak, and measure the split's controls."""
        preparation.check_before_evaluation(self)
        self._normals_of_controls = preparation.normals_of_controls(self)

    on_predict_start = on_test_start

    def on_test_end(self) -> None:
        self._normals_of_controls = None

    on_predict_end = on_test_end

    def on_train_batch_end(self, outputs: Any, batch: Batch, *_: Any) -> None:
        self.choices.require_used()
        if outputs and not self.pass_scorer.is_collecting("train"):  # a subclass has its own step
            loss = outputs["loss"] * self.trainer.accumulate_grad_batches  # Lightning divides
            log_by_epoch(self, {"train/loss": loss}, batch_size=len(batch.label))

    def on_validation_batch_end(self, outputs: Any, batch: Batch, *_: Any, **__: Any) -> None:
        self.pass_scorer.collect_returned(self, "val", batch.row, outputs)

    def on_test_batch_end(self, outputs: Any, batch: Batch, *_: Any, **__: Any) -> None:
        self.pass_scorer.collect_returned(self, "test", batch.row, outputs)

    def on_train_epoch_end(self) -> None:
        has_trained = self.pass_scorer.is_collecting("train")  # resuming replays an epoch's end
        self.pass_scorer.finish_pass(self, "train")
        if has_trained:
            self.choices.end_epoch(self.trainer.callback_metrics)

    def on_validation_epoch_end(self) -> None:
        self.pass_scorer.finish_pass(self, "val")

    def on_test_epoch_end(self) -> None:
        self.pass_scorer.finish_pass(self, "test")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the pipeline and the model's arguments, as plain values, for `emgdl.load`."""
        if self.training_description:
            checkpoint[LIGHTNING_KEY] = self.training_description.content()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if LIGHTNING_KEY in checkpoint:
            stored = Checkpoint.from_content(checkpoint, "The checkpoint")
            if self._trainer and self.trainer.state.fn == "fit":
                check_resumable(stored, data_of(self))
            self.training_description = replace(stored, members=[])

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
            checkpoint_path: The file, or a run's folder.
            map_location: The device to put the model on; by default, the CPU.
            strict: False lets the stored weights and the model's differ in their names.
            weights_only: Whatever it says, only tensors and plain values are read.
            trust: Allow the file to name classes from outside emgdl and scikit-learn.
            **changes: Arguments of the model that replace the stored ones, such as `lr`.
        """
        device = available_device(map_location or "cpu")
        path = path_of(checkpoint_path)
        return load_member(cls, path, changes, strict=strict is not False, trust=trust).to(device)
