"""From cohorts to batches. Configs name the cohorts as they are exported here."""

from emgdl.cohorts.base import Cohort, Pooled, Record, Simulated
from emgdl.cohorts.folder import Folder
from emgdl.cohorts.published import Emgdb, Emglab, Mendeley
from emgdl.data.augment import Augment
from emgdl.data.batches import Batch, TrainingSet
from emgdl.data.datamodule import EmgDataModule
from emgdl.data.denoising import DenoisingDataModule
from emgdl.data.splits import Split
from emgdl.pipeline.preprocess import Preprocess

__all__ = [
    "Augment",
    "Batch",
    "Cohort",
    "DenoisingDataModule",
    "EmgDataModule",
    "Emgdb",
    "Emglab",
    "Folder",
    "Mendeley",
    "Pooled",
    "Preprocess",
    "Record",
    "Simulated",
    "Split",
    "TrainingSet",
]
