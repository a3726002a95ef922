"""Models. Checkpoints name these classes as they are exported here."""

from emgdl.models.base import Classifier
from emgdl.models.classical import Classical
from emgdl.models.lab_aware import LabAware
from emgdl.models.networks import CnnLstm, Mlp
from emgdl.pipeline import Shape

__all__ = ["Classical", "Classifier", "CnnLstm", "LabAware", "Mlp", "Shape"]
