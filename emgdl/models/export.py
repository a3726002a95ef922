"""A network as a file for other runtimes: from cleaned windows to calibrated probabilities."""

import copy
import json
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from torch import Tensor, nn

from emgdl.errors import require
from emgdl.models.base import Classifier
from emgdl.utils import storage

EXAMPLE_BATCH = 3  # torch.export takes a size of 0 or 1 for a constant
EXPORTER_LOGS = ("torch.onnx", "onnxscript", "onnx_ir")


class _Probabilities(nn.Module):
    """Takes only the inputs that the network reads, in the order of `widths`."""

    def __init__(self, model: Classifier) -> None:
        super().__init__()
        # A copy, so that the model keeps its device and mode. The Trainer is left out of it.
        trainers = {id(part): None for part in vars(model).values() if isinstance(part, Trainer)}
        self.model = copy.deepcopy(model, trainers).cpu().float()
        # Integer buffers, such as a column's position, choose branches, which tensors cannot do
        # in an exported graph.
        for name, buffer in list(self.model.named_buffers(recurse=False)):
            if buffer.ndim == 0 and not buffer.is_floating_point():
                delattr(self.model, name)
                setattr(self.model, name, buffer.item())
        widths = {"signal": model.shape.window * model.reads_signal}
        widths["features"] = model.shape.features
        self.widths = {name: width for name, width in widths.items() if width}
        self.eval()
        with torch.no_grad():
            self(*self.example()[0])  # what the model computes once and caches becomes a constant

    def forward(self, *inputs: Tensor) -> Tensor:
        given = dict(zip(self.widths, inputs, strict=True))
        empty = inputs[0][:, :0]
        return self.model.probabilities(given.get("signal", empty), given.get("features", empty))

    def example(self) -> tuple[tuple[Tensor, ...], Any]:
        """Inputs to trace with, and their dynamic shapes."""
        inputs = tuple(torch.ones(EXAMPLE_BATCH, width) for width in self.widths.values())
        batch = torch.export.Dim("batch")
        return inputs, (tuple({0: batch} for _ in inputs),)


class _OnnxLstm(nn.Module):
    """ONNX's own LSTM operator. The exporter would take a minute to trace every step."""

    def __init__(self, lstm: nn.LSTM) -> None:
        super().__init__()
        self.lstm = lstm

    @staticmethod
    def suits(module: nn.Module) -> bool:
        if type(module) is not nn.LSTM:
            return False
        return bool(module.batch_first and module.bias) and not (
            module.bidirectional or module.proj_size
        )

    def forward(self, x: Tensor, state: tuple[Tensor, Tensor] | None = None) -> Any:
        if state is not None or x.ndim != 3:
            return self.lstm(x, state)
        size = self.lstm.hidden_size
        x = x.transpose(0, 1)
        steps, batch, _ = x.shape
        finals = []
        for layer in self.lstm.all_weights:
            of_input, of_state, *biases = map(_in_onnx_gate_order, layer)
            x, *final = torch.onnx.ops.symbolic_multi_out(
                "LSTM",
                [x, of_input, of_state, torch.cat(biases, dim=1)],
                {"hidden_size": size},
                dtypes=[x.dtype] * 3,
                shapes=[(steps, 1, batch, size), (1, batch, size), (1, batch, size)],
            )
            x = x[:, 0]
            finals.append(final)
        return x.transpose(0, 1), tuple(map(torch.cat, zip(*finals, strict=True)))


def _in_onnx_gate_order(weights: Any) -> Tensor:
    """From input, forget, cell and output, to input, output, forget and cell."""
    return weights.unflatten(0, (4, -1))[[0, 3, 1, 2]].flatten(0, 1)[None]


def exported_program(model: Classifier) -> torch.export.ExportedProgram:
    module = _Probabilities(model)
    inputs, shapes = module.example()
    with _without_exporter_notes():
        program = torch.export.export(module, inputs, dynamic_shapes=shapes)
    for graph in program.graph_module.modules():
        for node in graph.graph.nodes if isinstance(graph, torch.fx.GraphModule) else ():
            node.meta.pop("stack_trace", None)  # it holds the paths of the user's folders
    return program


def onnx_program(
    model: Classifier, file: str | os.PathLike[str] | BytesIO | None, options: dict[str, Any]
) -> Any:
    require(
        find_spec("onnx") and find_spec("onnxscript"),
        "to_onnx needs the packages onnx and onnxscript. "
        "Install the onnx extra: pip install 'emgdl[onnx]'",
    )
    require(
        options.get("dynamo", True) and not options.get("external_data"),
        "to_onnx writes a single file by torch.export. Drop dynamo and external_data.",
    )
    module = _Probabilities(model)
    for name, layer in list(module.named_modules()):
        if _OnnxLstm.suits(layer):
            module.set_submodule(name, _OnnxLstm(layer))
    inputs, shapes = module.example()
    names = {"input_names": list(module.widths), "output_names": ["probabilities"]}
    options = names | {"dynamic_shapes": shapes, "verbose": False} | options
    with _without_exporter_notes():
        program = torch.onnx.export(module, inputs, **options)
    assert program
    written = program.model.opset_imports[""]
    require(
        options.get("opset_version") in (None, written),
        f"This network cannot be written in opset {options.get('opset_version')}. "
        f"Drop opset_version, which gives opset {written}.",
    )
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, which hold the paths of the user's folders
    if trained := model.training_description:
        program.model.metadata_props["classes"] = json.dumps(trained.classes)
    program.model.metadata_props["fs"] = str(model.shape.fs)
    content = program.model_proto.SerializeToString()
    if isinstance(file, BytesIO):
        file.write(content)
    elif file is not None:
        storage.write(Path(file), content)
    return program


@contextmanager
def _without_exporter_notes() -> Iterator[None]:
    """Hold back the exporter's warnings about its own internals, which a user cannot act on."""
    levels = {logger: logger.level for logger in map(logging.getLogger, EXPORTER_LOGS)}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
