"""MiniRocket as a model of its own."""

from emgdl.errors import require
from emgdl.models.fitted_once import FittedOnce
from emgdl.models.members.base import LogitEnsemble
from emgdl.models.members.minirocket import MiniRocketModel
from emgdl.models.window_classifier import WindowClassifier
from emgdl.pipeline import Shape


class MiniRocket(FittedOnce, WindowClassifier):
    """Ridge regression on how often fixed convolutions of the window exceed their biases.

    It has calibration, embeddings, normal values and export, as a `SignalClassifier` does.

    Args:
        shape: The `EmgDataModule.shape` of data without features.
    """

    windows_per_epoch = 512  # they serve only for the training curves

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, lr=0, weight_decay=0, label_smoothing=0)
        require(not shape.features, "model=minirocket reads the signal alone. Set features=none.")
        members = LogitEnsemble(
            {"minirocket": MiniRocketModel(shape, embeds=True)}, {"minirocket": 1}
        )
        self.set_members(members, "minirocket")
