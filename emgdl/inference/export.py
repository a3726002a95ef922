"""A predictor's whole pipeline as a file that runs without emgdl."""

import json
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emgdl.cohorts.simulator import CLASSES, simulate
from emgdl.errors import EmgdlError, is_out_of_memory, require
from emgdl.inference.module import Calls, PipelineModule
from emgdl.inference.predictor import Predictor
from emgdl.models.export import exported_program, onnx_program
from emgdl.recording import Recording
from emgdl.utils import storage

TOLERANCE = 0.01  # of a probability; `gcd` magnifies differences in rounding
OUTSIDE = (
    "Finding and screening contractions stays outside this file. It classifies rest, noise and "
    "signals from an unusual recorder like any other, so give it only usable contractions."
)
SHAPES = {"signal": {0: torch.export.Dim("batch")}}
Runner = Callable[[np.ndarray], Sequence[Any]]


def export(predictor: Predictor, path: Path, fs: float, seconds: float) -> float:
    """Write an .onnx or .pt2 file. Returns by how much its probabilities differ from predict's."""
    formats = {".onnx": _as_onnx, ".pt2": _as_pt2}
    require(path.suffix.lower() in formats, f"{path} must end in .onnx or .pt2. Rename it.")
    module = predictor.module(fs, seconds).cpu()
    samples = round(fs * seconds)
    made = [simulate(label, fs=fs, duration_s=seconds + 1) for label in CLASSES]
    signals = np.stack([one.signal[:samples] for one in made], dtype=np.float32)
    module(torch.from_numpy(signals))  # what its parts compute once and keep becomes a constant
    metadata = {
        "classes": json.dumps(predictor.classes),
        "fs": str(fs),
        "samples": str(samples),
        "unit": "mV",
        "model": predictor.version,
        "caveat": " ".join([OUTSIDE, *predictor.caveats()]),
    }
    try:
        content, run = formats[path.suffix.lower()](module, torch.from_numpy(signals), metadata)
    except Exception as error:  # the exporters and onnxruntime raise many unrelated kinds
        if isinstance(error, EmgdlError) or is_out_of_memory(error):
            raise
        raise EmgdlError(
            f"{path} was not written, as torch cannot express this pipeline in that format: "
            f"{_first_cause(error)} Try the other of .onnx and .pt2."
        ) from error
    expected = [[*predictor.unscreened(Recording(x, fs)).probabilities.values()] for x in signals]
    # Two other batch sizes than that of the example.
    found = np.concatenate([run(signals[:1])[0], run(signals[1:])[0]])
    difference = float(np.abs(found - expected).max())
    require(
        difference <= TOLERANCE,
        f"{path} was not written, as its probabilities differ from predict's by {difference:.2g}. "
        "A part may draw random numbers, or depend on the batch. Use `predict` for this model.",
    )
    storage.write(path, content)
    return difference


def _as_onnx(
    module: PipelineModule, example: torch.Tensor, metadata: dict[str, str]
) -> tuple[bytes, Runner]:
    require(
        find_spec("onnxruntime"),
        "An .onnx file is checked with onnxruntime. Install the extra: pip install 'emgdl[onnx]'",
    )
    import onnxruntime

    names = {"input_names": ["signal"], "output_names": list(Calls._fields)}
    program = onnx_program(module, (example,), SHAPES, names)
    program.model.metadata_props.update(metadata)
    content = program.model_proto.SerializeToString()
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    return content, lambda signal: session.run(None, {"signal": signal})


def _as_pt2(
    module: PipelineModule, example: torch.Tensor, metadata: dict[str, str]
) -> tuple[bytes, Runner]:
    file = BytesIO()
    program = exported_program(_PlainTuple(module), (example,), SHAPES)
    torch.export.save(program, file, extra_files=metadata)
    loaded = torch.export.load(BytesIO(file.getvalue())).module()
    return file.getvalue(), lambda signal: loaded(torch.from_numpy(signal))


class _PlainTuple(torch.nn.Module):
    """A file that named `Calls` would need emgdl."""

    def __init__(self, pipeline: PipelineModule) -> None:
        super().__init__()
        self.pipeline = pipeline

    def forward(self, signal: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(self.pipeline(signal))


def _first_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return str(error).partition("\n")[0]
