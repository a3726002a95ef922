"""The classes that only stored checkpoints and runs need. `upgrades` puts their names into those.

No config option offers them. Their defaults are those of emgdl 0.4, and never change.
"""

from emgdl.checkpoint.legacy.lab_aware import LabAware
from emgdl.checkpoint.legacy.networks import CnnLstm, SignalClassifier
from emgdl.checkpoint.legacy.training import MuonWithoutShapeFactor, Simulated

__all__ = ["CnnLstm", "LabAware", "MuonWithoutShapeFactor", "SignalClassifier", "Simulated"]
