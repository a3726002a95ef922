"""Cohorts, and the way from their records to batches. Configs name the cohorts as exported here."""

from emgdl.data.augment import Augment
from emgdl.data.cohort import Cohort, Pooled, Record, Simulated
from emgdl.data.folder import Folder
from emgdl.data.published import Emgdb, Emglab, Mendeley

__all__ = [
    "Augment",
    "Cohort",
    "Emgdb",
    "Emglab",
    "Folder",
    "Mendeley",
    "Pooled",
    "Record",
    "Simulated",
]
