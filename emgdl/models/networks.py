"""What the neural networks share, and the multilayer perceptron."""

from itertools import pairwise
from typing import Any, Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from emgdl.checkpoint.format import Weights
from emgdl.data.batches import LoaderOptions
from emgdl.errors import require
from emgdl.models import export
from emgdl.models.base import Classifier
from emgdl.optim.conjugate import PolakRibiere
from emgdl.pipeline import Shape
from emgdl.settings import FROM_YAML, Settings, Share, defaults, defaults_from
from emgdl.utils.devices import without_autocast

INIT_LR_FACTOR = 0.05  # at the full rate, the starting weights are forgotten
CG_ITERATIONS = 10  # per epoch
CG_PRECISIONS = ("32-true", "bf16-mixed")  # under 16-mixed, it gets no closure


class Network(Classifier):
    """A model that is trained by gradients over one cycle, and can be exported."""

    def __init__(
        self, shape: Shape, lr: float, weight_decay: float, label_smoothing: float
    ) -> None:
        super().__init__(shape, label_smoothing=label_smoothing)
        self.lr = lr
        self.weight_decay = weight_decay

    def start_from(self, weights: Weights) -> None:
        super().start_from(weights)
        self.loaded_entries = weights.keys() - self.untrained_parameters

    def to_exported_program(self) -> torch.export.ExportedProgram:
        """The network by `torch.export`, from cleaned windows to calibrated probabilities.

        Its inputs are `signal` (batch, time) in mV if it reads the signal, and then unscaled
        `features` (batch, features) if it has any. The batch size is free. Filters, denoiser,
        feature sets, normal values and the vote stay outside it.
        """
        return export.network_program(self)

    def to_onnx(self, file_path: Any = None, input_sample: Any = None, **kwargs: Any) -> Any:
        """Write what `to_exported_program` describes as one ONNX file. It needs the onnx extra.

        Args:
            file_path: The file to write. With None, the program is only returned.
            input_sample: Leave it out. With one, Lightning exports `forward` instead, which takes
                scaled features and gives logits that are not calibrated.
            **kwargs: Passed to `torch.onnx.export`, such as `opset_version`.
        """
        if input_sample is not None or self.example_input_array is not None:
            return super().to_onnx(file_path, input_sample, **kwargs)
        return export.network_onnx(self, file_path, kwargs)

    def _own_choices(self) -> dict[str, Settings]:
        return super()._own_choices() | {"scheduler": defaults("scheduler", "one_cycle")}

    def _lr_factors(self) -> dict[str, float]:
        return dict.fromkeys(self.loaded_entries, INIT_LR_FACTOR)


@defaults_from("model", defaults("model", "mlp")["model"])
class Mlp(Network):
    """A multilayer perceptron on features. The defaults are those of conf/model/mlp.yaml.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        hidden: The widths of the hidden layers.
        activation: "relu" or "tanh".
        optimizer: "adamw", or "cg" for conjugate gradients, which need `batch_size=None` in the
            data and no dropout, and use neither `lr` nor `weight_decay`.
        input_dropout: The share of features dropped.
        dropout: The share dropped after each hidden layer.
        lr: The peak of AdamW's one-cycle learning rate.
        weight_decay: AdamW's.
        label_smoothing: As in `torch.nn.functional.cross_entropy`.
    """

    reads_signal = False

    def __init__(
        self,
        shape: Shape,
        *,
        hidden: list[PositiveInt] = FROM_YAML,
        activation: Literal["relu", "tanh"] = FROM_YAML,
        optimizer: Literal["adamw", "cg"] = FROM_YAML,
        input_dropout: Share = FROM_YAML,
        dropout: Share = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
        label_smoothing: Share = FROM_YAML,
    ) -> None:
        super().__init__(shape, lr, weight_decay, label_smoothing)
        self.require_features()
        self.conjugate, self.dropout = optimizer == "cg", max(dropout, input_dropout)
        self.distributes = not self.conjugate  # the processes' line searches would diverge
        widths = [shape.features, *hidden]
        self.layers = nn.Sequential(nn.Dropout(input_dropout))
        for inputs, outputs in pairwise(widths):
            nonlinearity = nn.ReLU() if activation == "relu" else nn.Tanh()
            self.layers.extend([nn.Linear(inputs, outputs), nonlinearity, nn.Dropout(dropout)])
        self.layers.append(nn.Linear(widths[-1], shape.classes))

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        if not self.conjugate:
            return self.layers(features)
        with without_autocast(features.device):  # a line search needs every digit of the loss
            return self.layers(features)

    def embed_windows(self, signal: Tensor, features: Tensor) -> Tensor:
        """The last hidden layer."""
        return self.layers[:-1](self.scaler(features))

    def check(self, loading: LoaderOptions) -> None:
        require(
            not self.conjugate or (loading.batch_size is None and not self.dropout),
            "model.optimizer=cg needs the same loss at every step. "
            "Set loader.batch_size=null, model.dropout=0 and model.input_dropout=0.",
        )

    def _refuse_choices(self) -> None:
        if self.conjugate:
            self.choices.refuse(["optimizer", "scheduler"], "model.optimizer=cg has a line search")

    def configure_optimizers(self) -> Any:
        if not self.conjugate:
            return super().configure_optimizers()
        precision = self.trainer.precision
        require(
            precision in CG_PRECISIONS,
            f"model.optimizer=cg cannot search along a line in trainer.precision={precision}. "
            "Set trainer.precision=32-true.",
        )
        return PolakRibiere(self.parameters(), CG_ITERATIONS)
