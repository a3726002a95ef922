"""The model that the first two releases shipped."""

from emgdl.models.lab_aware.model import LabAware

__all__ = ["LabAware"]
