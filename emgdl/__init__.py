"""Tell healthy, myopathic and neuropathic muscle apart from needle EMG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emgdl.errors import EmgdlError
from emgdl.notices import Notice

if TYPE_CHECKING:
    from emgdl import architectures, data, denoise, features, models, optim
    from emgdl.api import compare, evaluate, train
    from emgdl.cohorts.simulator import simulate
    from emgdl.denoise import denoiser
    from emgdl.examination.laboratory import normals
    from emgdl.examination.patient import examine
    from emgdl.examination.result import Examination
    from emgdl.features import feature_set
    from emgdl.inference.loading import load
    from emgdl.inference.prediction import Prediction
    from emgdl.inference.predictor import Predictor
    from emgdl.io import read
    from emgdl.io.eaf import read_eaf
    from emgdl.motor_units.decomposition import decompose
    from emgdl.motor_units.result import Decomposition, MotorUnit
    from emgdl.normal_values.values import Normals
    from emgdl.recording import Recording
    from emgdl.training.run import Run

__version__ = "0.5.0"
__all__ = [
    "Decomposition",
    "EmgdlError",
    "Examination",
    "MotorUnit",
    "Normals",
    "Notice",
    "Prediction",
    "Predictor",
    "Recording",
    "Run",
    "architectures",
    "compare",
    "data",
    "decompose",
    "denoise",
    "denoiser",
    "evaluate",
    "examine",
    "feature_set",
    "features",
    "load",
    "models",
    "normals",
    "optim",
    "read",
    "read_eaf",
    "simulate",
    "train",
]

# Importing torch takes seconds, so each name is imported when it is first used.
_HOMES = {
    "Decomposition": "motor_units.result",
    "Examination": "examination.result",
    "MotorUnit": "motor_units.result",
    "Normals": "normal_values.values",
    "Prediction": "inference.prediction",
    "Predictor": "inference.predictor",
    "Recording": "recording",
    "Run": "training.run",
    "compare": "api",
    "decompose": "motor_units.decomposition",
    "denoiser": "denoise",
    "evaluate": "api",
    "examine": "examination.patient",
    "feature_set": "features",
    "load": "inference.loading",
    "normals": "examination.laboratory",
    "read": "io",
    "read_eaf": "io.eaf",
    "simulate": "cohorts.simulator",
    "train": "api",
}
_SUBPACKAGES = ("architectures", "data", "denoise", "features", "models", "optim")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"emgdl.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'emgdl' has no attribute {name!r}")
    return getattr(import_module(f"emgdl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
