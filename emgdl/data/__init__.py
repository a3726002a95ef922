"""Cohorts, and the way from their records to batches. Configs name the cohorts as exported here."""

from emgdl.data.augment import Augment
from emgdl.data.cohort import Cohort, Pooled, Record, Simulated
from emgdl.data.published import Emgdb, Emglab, Mendeley

__all__ = ["Augment", "Cohort", "Emgdb", "Emglab", "Mendeley", "Pooled", "Record", "Simulated"]
