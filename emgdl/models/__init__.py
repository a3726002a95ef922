"""Models. Checkpoints name these classes as they are exported here."""

from typing import TYPE_CHECKING

import lazy_loader

from emgdl.contract import Assessment, Control, HasMeasures, TakesNormals
from emgdl.models.base import Classifier
from emgdl.models.cnn_lstm import CnnLstm
from emgdl.models.denoising import DenoisingModule
from emgdl.models.minirocket import MiniRocket
from emgdl.models.networks import Mlp
from emgdl.models.signal_classifier import SignalClassifier
from emgdl.pipeline import Shape

if TYPE_CHECKING:
    from emgdl.models.classical import Classical

__all__ = [
    "Assessment",
    "Classical",
    "Classifier",
    "CnnLstm",
    "Control",
    "DenoisingModule",
    "HasMeasures",
    "MiniRocket",
    "Mlp",
    "Shape",
    "SignalClassifier",
    "TakesNormals",
]

# scikit-learn takes seconds to import, and the networks do without it.
__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"classical": ["Classical"]})
