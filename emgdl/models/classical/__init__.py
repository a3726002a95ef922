"""scikit-learn's classifiers under a Trainer, and their stored form."""

from emgdl.models.classical.model import Classical

__all__ = ["Classical"]
