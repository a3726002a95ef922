"""The LightningModule that every model extends."""

from dataclasses import dataclass
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor
from torch.nn import functional as F

from emgdl.data.chain import Chain
from emgdl.data.datamodule import Batch, Loading, TrainingSet
from emgdl.errors import EmgdlError, require
from emgdl.models.scaler import Scaler
from emgdl.settings import Settings, build, configure


@dataclass(frozen=True)
class Shape:
    """What a model is built for: its windows, its number of features and of classes."""

    classes: int
    features: int
    window: int
    fs: float


class Classifier(LightningModule):
    """A subclass provides `forward`, and may replace the optimiser or fit itself in `prepare`."""

    reads_signal = True
    distributes = True  # whether several processes can train it together
    trust = False  # whether its stored state may name types from outside a fixed list
    temperature: Tensor

    def __init__(self, shape: Shape, *, label_smoothing: float = 0) -> None:
        super().__init__()
        self.shape, self.label_smoothing = shape, label_smoothing
        self.scaler = Scaler(shape.features)
        self.register_buffer("temperature", torch.tensor(1.0))

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        """Logits (batch, classes) from windows (batch, time) in mV and their scaled features."""
        raise NotImplementedError

    def check(self, loading: Loading) -> None:
        """Refuse, before any work, settings that would fail in training."""

    def start_from(self, weights: dict[str, Any]) -> None:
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

    def prepare(self, training: TrainingSet) -> None:
        """Called once before the first epoch, with scaled features."""

    def importance(self) -> Tensor | None:
        """How much each feature counts, if the model can say."""
        return None

    def logits(self, signal: Tensor, features: Tensor) -> Tensor:
        return self(signal, self.scaler(features)).float()

    def probabilities(self, signal: Tensor, features: Tensor) -> Tensor:
        return (self.logits(signal, features) / self.temperature).softmax(dim=-1)

    def training_step(self, batch: Batch) -> Tensor | None:
        logits = self.logits(batch.signal, batch.features)
        return F.cross_entropy(logits, batch.label, label_smoothing=self.label_smoothing)

    def validation_step(self, batch: Batch) -> Tensor:
        return self.logits(batch.signal, batch.features)

    test_step = validation_step

    def configure_optimizers(self) -> Any:
        return torch.optim.AdamW(self.parameters())

    def require_features(self) -> None:
        require(
            self.shape.features,
            "This model classifies features, and features=none gives it none. "
            "Choose a set, e.g. features=multiscale.",
        )


def build_model(settings: Settings, chain: Chain, classes: int, seed: int = 0) -> Classifier:
    """The untrained model of a run's `model` and `select` settings."""
    shape = Shape(classes, len(chain.features.names), chain.window, chain.fs / chain.stride)
    model = build("model", settings["model"], shape=shape, seed=seed)
    require(
        isinstance(model, Classifier),
        f"model._target_={settings['model']['_target_']} must extend emgdl.models.Classifier. "
        "A scikit-learn classifier goes in model.estimator, e.g. of model=rf.",
    )
    model.scaler = configure("select", Scaler, settings["select"], features=shape.features)
    return model
