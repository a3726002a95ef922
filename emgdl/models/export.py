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
from emgdl.models.onnx_functions import OnnxFunctions
from emgdl.utils import storage

EXAMPLE_BATCH = 3  # torch.export takes a size of 0 or 1 for a constant
EXPORTER_LOGS = ("torch.onnx", "onnxscript", "onnx_ir")


class _Probabilities(nn.Module):
    """Takes only the inputs that the network reads, in the order of `widths`."""

    def __init__(self, model: Classifier) -> None:
        super().__init__()
        # A copy, so that the model keeps its device and mode. The Trainer is left out of it.
        trainers = {id(part): None for part in vars(model).values() if isinstance(part, Trainer)}
        self.model = with_plain_integers(copy.deepcopy(model, trainers).cpu().float())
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


def with_plain_integers(model: Classifier) -> Classifier:
    """Integer buffers, such as a column's position, choose branches, which a graph's cannot."""
    for name, buffer in list(model.named_buffers(recurse=False)):
        if buffer.ndim == 0 and not buffer.is_floating_point():
            delattr(model, name)
            setattr(model, name, buffer.item())
    return model


def network_program(model: Classifier) -> torch.export.ExportedProgram:
    module = _Probabilities(model)
    return exported_program(module, *module.example())


def network_onnx(
    model: Classifier, file: str | os.PathLike[str] | BytesIO | None, options: dict[str, Any]
) -> Any:
    require(
        options.get("dynamo", True) and not options.get("external_data"),
        "to_onnx writes a single file by torch.export. Drop dynamo and external_data.",
    )
    module = _Probabilities(model)
    names = {"input_names": list(module.widths), "output_names": ["probabilities"]}
    program = onnx_program(module, *module.example(), names | options)
    if trained := model.training_description:
        program.model.metadata_props["classes"] = json.dumps(trained.classes)
    program.model.metadata_props["fs"] = str(model.shape.fs)
    content = program.model_proto.SerializeToString()
    if isinstance(file, BytesIO):
        file.write(content)
    elif file is not None:
        storage.write(Path(file), content)
    return program


def exported_program(
    module: nn.Module, inputs: tuple[Tensor, ...], shapes: Any
) -> torch.export.ExportedProgram:
    with _without_exporter_notes():
        program = torch.export.export(module, inputs, dynamic_shapes=shapes)
    for graph in program.graph_module.modules():
        for node in graph.graph.nodes if isinstance(graph, torch.fx.GraphModule) else ():
            node.meta.pop("stack_trace", None)  # it holds the paths of the user's folders
    return program


def onnx_program(
    module: nn.Module, inputs: tuple[Tensor, ...], shapes: Any, options: dict[str, Any]
) -> Any:
    require(
        find_spec("onnx") and find_spec("onnxscript"),
        "ONNX needs the packages onnx and onnxscript. "
        "Install the onnx extra: pip install 'emgdl[onnx]'",
    )
    options = {"dynamic_shapes": shapes, "verbose": False, "optimize": False} | options
    with _without_exporter_notes(), OnnxFunctions():
        program = torch.onnx.export(module, inputs, **options)
    assert program
    written = program.model.opset_imports[""]
    require(
        options.get("opset_version") in (None, written),
        f"This network cannot be written in opset {options.get('opset_version')}. "
        f"Drop opset_version, which gives opset {written}.",
    )
    with _without_exporter_notes():
        _simplify(program.model)
    _transform_in_double_precision(program.model.graph)
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, which hold the paths of the user's folders
    return program


def _simplify(model: Any) -> None:
    """The quick steps of the exporter's own optimiser."""
    from onnx_ir.passes import common
    from onnxscript.optimizer import fold_constants

    fold_constants(model)
    common.RemoveUnusedNodesPass()(model)
    common.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(model)
    common.DeduplicateInitializersPass()(model)
    common.CommonSubexpressionEliminationPass()(model)


def _transform_in_double_precision(graph: Any) -> None:
    """In single precision, onnxruntime's DFT errs by enough to move a probability by 0.01."""
    import onnx_ir as ir

    for node in [node for node in graph if node.op_type == "DFT"]:
        (result,) = node.outputs
        widen = ir.node("Cast", node.inputs[:1], {"to": ir.DataType.DOUBLE})
        node.replace_input_with(0, widen.outputs[0])
        narrow = ir.node("Cast", [None], {"to": ir.DataType.FLOAT})
        result.replace_all_uses_with(narrow.outputs[0])
        narrow.replace_input_with(0, result)
        result.type = ir.TensorType(ir.DataType.DOUBLE)
        graph.insert_before(node, widen)
        graph.insert_after(node, narrow)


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
